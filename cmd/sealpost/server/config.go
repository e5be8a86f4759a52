package server

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/mailer"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/weburl"
	"github.com/sealpost/sealpost/models"
)

// Config is the server's settings. The tags make it the flags of "sealpost serve".
type Config struct {
	Storage `embed:""`

	Listen       string    `default:"127.0.0.1:8080" placeholder:"ADDRESS" help:"Where to listen; 127.0.0.1:8080 by default."`
	PublicURL    string    `placeholder:"URL" help:"Where browsers reach the console; used in links. It may have a path. By default, the listening address."`
	TrustedProxy []string  `placeholder:"CIDR" help:"A reverse proxy whose X-Forwarded-For is believed. Repeatable."`
	AdminKey     string    `placeholder:"KEY" help:"Provision an admin API key of 24 characters or more."`
	Retention    Retention `default:"720h" help:"How long history is kept, like 720h or 30d."`

	AuditRetention AuditRetention `placeholder:"TIME" help:"How long the audit log is kept, like 365d; for ever by default."`
	KeyRate        int            `placeholder:"N" help:"The most requests a second for one account key; no limit by default."`

	HTTPS `embed:""`
	OIDC  `embed:""`

	AllowNetwork       []string `placeholder:"CIDR" help:"A private network that webhooks may reach. Repeatable."`
	Proxy              string   `placeholder:"URL" help:"An HTTP proxy for all deliveries, like http://proxy:3128."`
	MaxWebhooks        int      `default:"100" help:"The most webhooks that an account may have."`
	WebhookConcurrency int      `default:"16" help:"The most requests in flight to one webhook."`
	AccountConcurrency int      `default:"64" help:"The most requests in flight for one account."`

	Outbox      string `placeholder:"URL" help:"Publish the rows of a table in the platform's database, like postgres://user:password@host/app or mysql://user:password@host/app."`
	OutboxTable string `default:"sealpost_outbox" placeholder:"NAME" help:"That table; sealpost_outbox by default."`

	SMTP         string `name:"smtp" placeholder:"URL" help:"The mail server, like smtp://user:password@host:587."`
	MailFrom     string `placeholder:"ADDRESS" help:"The sender of e-mail."`
	AlertAccount string `placeholder:"KEY" help:"The account whose webhooks are told when another account's fail."`
}

// Retention is a duration that may also be given in days.
type Retention time.Duration

// countAndUnit does not match "6 m", which could mean minutes or months.
var countAndUnit = regexp.MustCompile(`^(\d+) ?(min(?:ute)?s?|h|hrs?|hours?|d|days?|w|weeks?)$`)

var unitByInitial = map[byte]time.Duration{'m': time.Minute, 'h': time.Hour, 'd': 24 * time.Hour, 'w': 7 * 24 * time.Hour}

// UnmarshalText reads 720h, 30d or 30 days.
func (r *Retention) UnmarshalText(text []byte) error {
	given := strings.ToLower(strings.Join(strings.Fields(string(text)), " "))
	d, err := time.ParseDuration(given)
	if match := countAndUnit.FindStringSubmatch(given); match != nil {
		unit := unitByInitial[match[2][0]]
		if count, countErr := strconv.ParseInt(match[1], 10, 64); countErr == nil && count <= int64(math.MaxInt64/unit) {
			d, err = time.Duration(count)*unit, nil
		}
	}
	if err != nil || d < time.Second {
		return fmt.Errorf("%q is not a time that can be kept; write it in hours or days, like 720h or 30d, and a second at least", text)
	}
	*r = Retention(d)
	return nil
}

// AuditRetention is a Retention that may also be for ever, which is 0.
type AuditRetention time.Duration

// UnmarshalText also reads 0 and forever. It rejects less than a day, since 6m is minutes and would delete the log.
func (r *AuditRetention) UnmarshalText(text []byte) error {
	if given := strings.ToLower(strings.Join(strings.Fields(string(text)), "")); given == "" || given == "0" || given == "forever" {
		*r = 0
		return nil
	}
	var kept Retention
	if kept.UnmarshalText(text) != nil || time.Duration(kept) < 24*time.Hour {
		return fmt.Errorf("%q is not a time of a day or more; write it in days, like 180d for six months", text)
	}
	*r = AuditRetention(kept)
	return nil
}

// settings is a Config after parsing.
type settings struct {
	publicURL string
	proxies   []netip.Prefix
	outbound  outbound.Config
	mailer    *mailer.Mailer
	https     https
}

const maxKeyRate = 100_000

// parse validates all settings before anything is created on disk.
func (c Config) parse() (s settings, err error) {
	var errs [10]error
	s.publicURL, errs[0] = ParsePublicURL(c.PublicURL)
	s.proxies, errs[1] = parseNetworks("--trusted-proxy", c.TrustedProxy)
	s.outbound.Guard.Allow, errs[2] = parseNetworks("--allow-network", c.AllowNetwork)
	if c.Proxy != "" {
		s.outbound.Proxy, errs[3] = parseProxy(c.Proxy)
	}
	if c.SMTP != "" {
		s.mailer, errs[4] = mailer.New(c.SMTP, c.MailFrom)
	}
	if c.AdminKey != "" {
		errs[5] = models.CheckAdminKey(c.AdminKey)
	}
	if min(c.MaxWebhooks, c.WebhookConcurrency, c.AccountConcurrency) < 1 {
		errs[6] = errors.New("--max-webhooks, --webhook-concurrency and --account-concurrency must be 1 or more")
	}
	if c.KeyRate < 0 || c.KeyRate > maxKeyRate {
		errs[7] = fmt.Errorf("--key-rate must be from 1 to %d, or 0 for no limit", maxKeyRate)
	}
	s.https, errs[8] = c.HTTPS.parse(s.publicURL)
	errs[9] = c.checkSSO()
	return s, errors.Join(errs[:]...)
}

// ParsePublicURL returns the URL without a trailing slash. Empty stays empty.
func ParsePublicURL(text string) (string, error) {
	if text = strings.TrimRight(strings.TrimSpace(text), "/"); text == "" {
		return "", nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.RawQuery+u.Fragment != "" {
		return "", fmt.Errorf("--public-url is %q; write it like https://webhooks.example.com or https://app.example.com/webhooks", text)
	}
	if !plainPath.MatchString(u.EscapedPath()) || u.Path != "" && path.Clean(u.Path) != u.Path {
		return "", fmt.Errorf("--public-url is %q; use only letters, digits and - . _ ~ between the slashes of its path", text)
	}
	return u.Scheme + "://" + strings.ToLower(u.Host) + u.Path, nil
}

// plainPath needs no escaping in a link, a cookie or a proxy's configuration.
var plainPath = regexp.MustCompile(`^(/[\w.~-]+)*$`)

func parseNetworks(flag string, given []string) (networks []netip.Prefix, _ error) {
	for _, text := range strings.Fields(strings.Join(given, " ")) {
		network, err := netip.ParsePrefix(text)
		if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
			network, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %q is not a network; write it like 10.0.0.0/8", flag, text)
		}
		networks = append(networks, network.Masked())
	}
	return networks, nil
}

func parseProxy(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Scheme != "http" || u.Hostname() == "" || weburl.PasswordCutShort(u) {
		return nil, errors.New("--proxy must look like http://host:3128 or http://user:password@host:3128, with any @, /, ?, # or % in the password percent-encoded")
	}
	if u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), "80")
	}
	return u, nil
}

// Defaults returns the flags' default values.
func Defaults() (c Config) {
	if err := kong.ApplyDefaults(&c); err != nil {
		panic(err) // the tags above are wrong
	}
	return c
}
