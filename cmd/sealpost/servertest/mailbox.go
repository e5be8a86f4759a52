package servertest

import (
	"fmt"
	"io"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/emersion/go-smtp"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
)

// Mailbox is a real SMTP server on loopback.
type Mailbox struct {
	t       testing.TB
	address string

	mu       sync.Mutex
	messages []string
	refusals int
}

// NewMailbox starts a mail server that turns away the first few messages, as greylisting does.
func NewMailbox(t testing.TB, refusals int) *Mailbox {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Must(t, err)
	m := &Mailbox{t: t, address: listener.Addr().String(), refusals: refusals}
	mailServer := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &mailSession{box: m}, nil }))
	go func() { _ = mailServer.Serve(listener) }()
	t.Cleanup(func() { _ = mailServer.Close() })
	return m
}

// Use is an option for Start.
func (m *Mailbox) Use(c *server.Config) {
	c.SMTP, c.MailFrom = "smtp://"+m.address, "Sealpost <sealpost@example.com>"
}

func (m *Mailbox) all() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.messages)
}

// Exactly waits for n messages and checks that no more follow. Each is its recipient, subject and body.
func (m *Mailbox) Exactly(n int) []string {
	m.t.Helper()
	Eventually(m.t, fmt.Sprintf("e-mail %d", n), func() bool { return len(m.all()) >= n })
	Settle()
	if got := m.all(); len(got) != n {
		m.t.Fatalf("got %d e-mails, want %d: %q", len(got), n, got)
	}
	return m.all()
}

type mailSession struct {
	box *Mailbox
	to  []string
}

func (s *mailSession) Reset()                               { s.to = nil }
func (s *mailSession) Logout() error                        { return nil }
func (s *mailSession) Mail(string, *smtp.MailOptions) error { return nil }

func (s *mailSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	s.to = append(s.to, to)
	return nil
}

func (s *mailSession) Data(r io.Reader) error {
	message, err := mail.ReadMessage(r)
	if err != nil {
		return err
	}
	body, err := io.ReadAll(quotedprintable.NewReader(message.Body))
	s.box.mu.Lock()
	defer s.box.mu.Unlock()
	if s.box.refusals--; s.box.refusals >= 0 {
		return &smtp.SMTPError{Code: 451, Message: "try again later"}
	}
	s.box.messages = append(s.box.messages, fmt.Sprintf("To: %s\nSubject: %s\n\n%s", strings.Join(s.to, " "), message.Header.Get("Subject"), body))
	return err
}
