package models

import "encoding/json"

const (
	mailLabel = "mail"
	mailTime  = "2 Jan 2006 15:04 UTC"
)

// Mail is a plain-text message to one person.
type Mail struct {
	To      string `json:"to"`
	Subject string `json:"subject"`
	Body    string `json:"body"`
}

// mail queues a message. Without an SMTP server it does nothing.
func (tx *txn) mail(m Mail) error {
	if !tx.store.SendsMail() {
		return nil
	}
	plain, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return tx.later(MailTask{Sealed: tx.store.dataKey.Seal(mailLabel, plain)})
}

// OpenMail returns the message of a MailTask.
func (s *Store) OpenMail(task MailTask) (m Mail, err error) {
	plain, err := s.dataKey.Open(mailLabel, task.Sealed)
	if err == nil {
		err = json.Unmarshal(plain, &m)
	}
	return m, err
}
