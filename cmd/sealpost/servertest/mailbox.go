package servertest

import (
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
)

// Mailbox is a real SMTP server on loopback.
type Mailbox struct {
	// Addr is where it listens.
	Addr string

	t     testing.TB
	rules MailRules

	mu         sync.Mutex
	messages   []string
	headers    []mail.Header
	rejections int
}

// MailRules say what a Mailbox demands.
type MailRules struct {
	// TLS is offered by STARTTLS, or from the start with Implicit.
	TLS      *tls.Config
	Implicit bool
	// Password, if set, is needed for the user "sealpost", by Mechanism: PLAIN or LOGIN. With TLS
	// it is taken only over that.
	Password, Mechanism string
	// Refusals is how many messages are rejected at first, as greylisting does.
	Refusals int
}

// NewMailbox starts a mail server that rejects the first few messages, as greylisting does.
func NewMailbox(t testing.TB, rejections int) *Mailbox {
	t.Helper()
	return MailRules{Refusals: rejections}.Start(t)
}

// Start starts a mail server with these rules.
func (rules MailRules) Start(t testing.TB) *Mailbox {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Must(t, err)
	m := &Mailbox{t: t, Addr: listener.Addr().String(), rules: rules, rejections: rules.Refusals}
	mailServer := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &mailSession{box: m}, nil }))
	mailServer.TLSConfig, mailServer.AllowInsecureAuth = rules.TLS, rules.TLS == nil
	mailServer.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	if rules.Implicit {
		listener = tls.NewListener(listener, rules.TLS)
	}
	go func() { _ = mailServer.Serve(listener) }()
	t.Cleanup(func() { _ = mailServer.Close() })
	return m
}

// Use is an option for Start.
func (m *Mailbox) Use(c *server.Config) {
	c.SMTP, c.MailFrom = "smtp://"+m.Addr, "Sealpost <sealpost@example.com>"
}

// Messages returns what has arrived. Each is its recipient, subject and body.
func (m *Mailbox) Messages() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.messages)
}

// IDs returns the Message-ID of each message.
func (m *Mailbox) IDs() []string { return m.Header("Message-Id") }

// Header returns one header of each message.
func (m *Mailbox) Header(name string) (values []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, header := range m.headers {
		values = append(values, header.Get(name))
	}
	return values
}

// Exactly waits for n messages and checks that no more follow.
func (m *Mailbox) Exactly(n int) []string {
	m.t.Helper()
	Eventually(m.t, fmt.Sprintf("e-mail %d", n), func() bool { return len(m.Messages()) >= n })
	Settle()
	if got := m.Messages(); len(got) != n {
		m.t.Fatalf("got %d e-mails, want %d: %q", len(got), n, got)
	}
	return m.Messages()
}

type mailSession struct {
	box      *Mailbox
	to       []string
	signedIn bool
}

func (s *mailSession) Reset()                   { s.to = nil }
func (s *mailSession) Logout() error            { return nil }
func (s *mailSession) AuthMechanisms() []string { return strings.Fields(s.box.rules.Mechanism) }

func (s *mailSession) Auth(mechanism string) (sasl.Server, error) {
	signIn := func(_, user, password string) error {
		if user != "sealpost" || password != s.box.rules.Password {
			return smtp.ErrAuthFailed
		}
		s.signedIn = true
		return nil
	}
	if mechanism == sasl.Login {
		return &loginServer{signIn: signIn}, nil
	}
	return sasl.NewPlainServer(signIn), nil
}

// loginServer is the LOGIN mechanism, which is all that some servers offer and which go-sasl lacks.
type loginServer struct {
	signIn sasl.PlainAuthenticator
	user   []byte
}

func (l *loginServer) Next(response []byte) (challenge []byte, done bool, err error) {
	switch {
	case response == nil:
		return []byte("Username:"), false, nil
	case l.user == nil:
		l.user = response
		return []byte("Password:"), false, nil
	}
	return nil, true, l.signIn("", string(l.user), string(response))
}

func (s *mailSession) Mail(string, *smtp.MailOptions) error {
	if s.box.rules.Password != "" && !s.signedIn {
		return smtp.ErrAuthRequired
	}
	return nil
}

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
	if err != nil {
		return err
	}
	s.box.mu.Lock()
	defer s.box.mu.Unlock()
	if s.box.rejections--; s.box.rejections >= 0 {
		return &smtp.SMTPError{Code: 451, Message: "try again later"}
	}
	s.box.headers = append(s.box.headers, message.Header)
	s.box.messages = append(s.box.messages, fmt.Sprintf("To: %s\nSubject: %s\n\n%s", strings.Join(s.to, " "), message.Header.Get("Subject"), body))
	return nil
}
