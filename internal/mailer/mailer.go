// Package mailer sends plain-text e-mail through the operator's SMTP server.
package mailer

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	netmail "net/mail"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wneessen/go-mail"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/weburl"
)

const (
	// stepTimeout applies to each of three steps: connecting, authenticating and sending the message.
	stepTimeout = 20 * time.Second
	// quitTimeout is short, because by then the server has the message.
	quitTimeout = 2 * time.Second
)

var defaultPorts = map[string]string{"smtp": "587", "smtps": "465"}

// Mailer is safe for concurrent use.
type Mailer struct {
	host, from string
	// fromDomain is the domain part of each Message-ID.
	fromDomain string
	options    []mail.Option
	// implicitTLS is set for smtps.
	implicitTLS *tls.Config
}

// New reads smtp://user:password@host:port (STARTTLS) or smtps://… (TLS from the start). STARTTLS
// is required, except on loopback or with ?tls=none. New does not connect.
func New(server, from string) (*Mailer, error) {
	u, err := url.Parse(strings.TrimSpace(server))
	if err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" || weburl.PasswordCutShort(u) {
		return nil, errors.New("--smtp must look like smtp://user:password@host:587 or smtps://user:password@host:465, with any @, /, ?, # or % in the password percent-encoded")
	}
	sender, err := netmail.ParseAddress(from)
	if err != nil {
		return nil, fmt.Errorf("--smtp needs a sender's address in --mail-from; %q is not one", from)
	}
	m := &Mailer{host: u.Hostname(), from: from, fromDomain: sender.Address[strings.LastIndex(sender.Address, "@")+1:]}
	port, _ := strconv.Atoi(cmp.Or(u.Port(), defaultPorts[u.Scheme])) // NewClient checks the range
	m.options = []mail.Option{mail.WithTimeout(stepTimeout), mail.WithPort(port), mail.WithoutRset()}
	m.configureSecurity(u)
	if _, err := mail.NewClient(m.host, m.options...); err != nil {
		return nil, fmt.Errorf("--smtp: %w", err)
	}
	return m, nil
}

// configureSecurity chooses the TLS policy and the authentication mechanisms.
func (m *Mailer) configureSecurity(u *url.URL) {
	// PLAIN and LOGIN come first. Servers also advertise the other mechanisms to users whose stored passwords do not work
	// with them.
	encrypted := []mail.SMTPAuthType{mail.SMTPAuthPlain, mail.SMTPAuthLogin}
	unencrypted := []mail.SMTPAuthType{mail.SMTPAuthPlainNoEnc, mail.SMTPAuthLoginNoEnc}
	others := []mail.SMTPAuthType{mail.SMTPAuthSCRAMSHA256, mail.SMTPAuthSCRAMSHA1, mail.SMTPAuthCramMD5, mail.SMTPAuthNTLM}

	preferred := encrypted
	addr, _ := netip.ParseAddr(m.host)
	switch mode := strings.ToLower(u.Query().Get("tls")); {
	case u.Scheme == "smtps":
		m.implicitTLS = &tls.Config{ServerName: m.host, MinVersion: tls.VersionTLS12}
		m.options = append(m.options, mail.WithSSL())
	case mode == "none":
		preferred = unencrypted
		m.options = append(m.options, mail.WithTLSPolicy(mail.NoTLS))
	case mode == "" && (addr.IsLoopback() || strings.EqualFold(m.host, "localhost")):
		// A local server may require STARTTLS before authentication. Its certificate will not match this host name, and the
		// traffic stays on the machine, so it is not verified.
		preferred = unencrypted
		m.options = append(m.options, mail.WithTLSPolicy(mail.TLSOpportunistic), mail.WithTLSConfig(&tls.Config{InsecureSkipVerify: true}))
	}
	if u.User != nil {
		password, _ := u.User.Password()
		m.options = append(m.options, mail.WithOpportunisticSMTPAuth(slices.Concat(preferred, others)...),
			mail.WithUsername(u.User.Username()), mail.WithPassword(password))
	}
}

type Message struct {
	// ID goes into the Message-ID. Use the same one for every retry, so that a mailbox can drop duplicates.
	ID                string
	To, Subject, Body string
	// Unsubscribe is optional. A POST to this URL stops such messages, so a mail program can offer a button.
	Unsubscribe string
}

// ErrServer marks a failure that is not specific to the message, and after which the message was certainly not sent.
var ErrServer = errors.New("the mail server failed")

// Send delivers one message under a new id.
func (m *Mailer) Send(ctx context.Context, to, subject, body string) error {
	return m.Deliver(ctx, Message{ID: ids.New(""), To: to, Subject: subject, Body: body})
}

// Deliver returns nil once the server has accepted the message, whatever happens after that.
func (m *Mailer) Deliver(ctx context.Context, given Message) error {
	message := mail.NewMsg(mail.WithNoDefaultUserAgent())
	if err := errors.Join(message.From(m.from), message.To(given.To)); err != nil {
		return err
	}
	message.Subject(given.Subject)
	message.SetMessageIDWithValue(given.ID + "@" + m.fromDomain)
	message.SetGenHeader("Auto-Submitted", "auto-generated") // keeps out-of-office replies away
	if given.Unsubscribe != "" {
		message.SetListUnsubscribe(given.Unsubscribe)
		message.SetListUnsubscribePost()
	}
	message.SetBodyString(mail.TypeTextPlain, given.Body)

	// go-mail uses the context only for dialling, and leaves the connection open after most errors.
	ctx, disconnect := context.WithCancel(ctx)
	defer disconnect()
	client, err := mail.NewClient(m.host, append(slices.Clip(m.options), mail.WithDialContextFunc(m.dialUntil(ctx)))...)
	if err != nil {
		return err
	}
	session, err := client.DialToSMTPClientWithContext(ctx)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrServer, err)
	}
	err = client.SendWithSMTPClient(session, message)
	defer time.AfterFunc(quitTimeout, disconnect).Stop()
	_ = session.Quit()
	if failedBeforeData(err) {
		return fmt.Errorf("%w: %w", ErrServer, err)
	}
	return err
}

// failedBeforeData reports whether the server rejected the sender, or disconnected before it could have the whole message.
func failedBeforeData(err error) bool {
	failure, ok := errors.AsType[*mail.SendError](err)
	if !ok || failure.Reason == mail.ErrSMTPDataClose {
		return false
	}
	return failure.ErrorCode() == 0 || failure.Reason == mail.ErrSMTPMailFrom
}

// dialUntil returns a dialer whose connection is closed when lifetime is cancelled.
func (m *Mailer) dialUntil(lifetime context.Context) mail.DialContextFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(lifetime, func() { _ = conn.Close() })
		if m.implicitTLS == nil {
			return conn, nil
		}
		secure := tls.Client(conn, m.implicitTLS)
		return secure, secure.HandshakeContext(ctx)
	}
}
