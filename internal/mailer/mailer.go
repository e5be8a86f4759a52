// Package mailer sends plain-text e-mail through the operator's SMTP server.
package mailer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/wneessen/go-mail"
)

// Mailer is safe for concurrent use.
type Mailer struct {
	host, from string
	options    []mail.Option
}

// New reads smtp://user:password@host:port (STARTTLS, required except on loopback or with
// ?tls=none) or smtps://… (TLS from the start). It does not connect.
func New(server, from string) (*Mailer, error) {
	u, err := url.Parse(strings.TrimSpace(server))
	if err != nil || u.Scheme != "smtp" && u.Scheme != "smtps" || u.Hostname() == "" {
		return nil, errors.New("--smtp must look like smtp://user:password@host:587 or smtps://user:password@host:465")
	}
	if err := mail.NewMsg().From(from); err != nil {
		return nil, fmt.Errorf("--smtp needs a sender's address in --mail-from; %q is not one", from)
	}
	m := &Mailer{host: u.Hostname(), from: from, options: []mail.Option{mail.WithTimeout(20 * time.Second)}}
	port, auth := 587, mail.SMTPAuthAutoDiscover
	addr, _ := netip.ParseAddr(m.host)
	switch {
	case u.Scheme == "smtps":
		port, m.options = 465, append(m.options, mail.WithSSL())
	case u.Query().Get("tls") == "none", addr.IsLoopback(), m.host == "localhost":
		auth, m.options = mail.SMTPAuthPlainNoEnc, append(m.options, mail.WithTLSPolicy(mail.NoTLS))
	}
	if u.Port() != "" {
		port, _ = strconv.Atoi(u.Port()) // NewClient checks the range
	}
	m.options = append(m.options, mail.WithPort(port))
	if u.User != nil {
		password, _ := u.User.Password()
		m.options = append(m.options, mail.WithSMTPAuth(auth), mail.WithUsername(u.User.Username()), mail.WithPassword(password))
	}
	if _, err := mail.NewClient(m.host, m.options...); err != nil {
		return nil, fmt.Errorf("--smtp: %w", err)
	}
	return m, nil
}

// Send delivers one message.
func (m *Mailer) Send(ctx context.Context, to, subject, body string) error {
	message := mail.NewMsg(mail.WithNoDefaultUserAgent())
	if err := errors.Join(message.From(m.from), message.To(to)); err != nil {
		return err
	}
	message.Subject(subject)
	message.SetGenHeader("Auto-Submitted", "auto-generated") // keeps out-of-office replies away
	message.SetBodyString(mail.TypeTextPlain, body)
	client, err := mail.NewClient(m.host, m.options...)
	if err != nil {
		return err
	}
	return client.DialAndSendWithContext(ctx, message)
}
