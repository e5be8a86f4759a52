// Package notify queues e-mail, and stores the addresses that receive an account's alerts.
package notify

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }

const mailLabel = "mail"

// UnverifiedMark is in the name of a user whose address nobody has verified. It has spaces, so no real address contains it.
const UnverifiedMark = " (unverified, "

// Mail is a plain-text message to one person.
type Mail struct {
	To      string `json:"to"`
	Subject string `json:"subject"`
	Body    string `json:"body"`
	// Unsubscribe is the link that stops such messages, if there is one.
	Unsubscribe string `json:"unsubscribe,omitempty"`
}

// QueueMail queues a message. It does nothing without an SMTP server, or for a user whose address is unverified: the mailer
// would parse the UnverifiedMark as a comment, and send to whoever owns the address.
func QueueMail(tx *storage.Tx, m Mail) error {
	if !tx.Store.SendsMail() || strings.Contains(m.To, UnverifiedMark) {
		return nil
	}
	settings, err := settings.Load(tx.Conn)
	if err != nil {
		return err
	}
	m.Body += signature(settings)
	plain, err := json.Marshal(m)
	if err != nil {
		return err
	}
	sealed, err := tx.Seal(mailLabel, plain)
	if err != nil {
		return err
	}
	return tx.EnqueueNow(MailTask{Sealed: sealed})
}

// signature names the platform, if it has set a name or a support URL.
func signature(s settings.Settings) string {
	if s.Name == "" && s.SupportURL == "" {
		return ""
	}
	text := "\n-- \n" + s.Product() + "\n"
	if s.SupportURL != "" {
		text += "Support: " + strings.TrimPrefix(s.SupportURL, "mailto:") + "\n"
	}
	return text
}

// OpenMail returns the message of a MailTask.
func (s *Store) OpenMail(task MailTask) (m Mail, err error) {
	plain, err := s.core.Reader(context.Background()).Open(mailLabel, task.Sealed)
	if err == nil {
		err = json.Unmarshal(plain, &m)
	}
	return m, err
}

// MailTask sends one e-mail. It is sealed because it may hold a link that signs someone in.
type MailTask struct {
	Sealed []byte `json:"sealed"`
}

func (MailTask) Kind() string { return "mail" }
