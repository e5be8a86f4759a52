package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
)

var operator = models.Operator("command line")

// open opens an installation for a command, beside the server if one is running.
func open(ctx context.Context, storage server.Storage, publicURL string) (*server.Installation, error) {
	publicURL, err := server.ParsePublicURL(publicURL)
	if err != nil {
		return nil, err
	}
	return storage.Open(ctx, models.Config{Clock: &clock.Clock{}, Log: slog.Default(), PublicURL: publicURL})
}

type userCmd struct {
	Add                userAddCmd                `cmd:"" help:"Add a user."`
	Reset              userResetCmd              `cmd:"" help:"Set a user's password, or print a link with which they can."`
	SignIn             userSignInCmd             `cmd:"" help:"Print a link that signs a user in once, without a password or single sign-on."`
	RemoveSecondFactor userRemoveSecondFactorCmd `cmd:"" help:"Remove the second factor of a user who has lost it."`
}

type userFlags struct {
	server.Storage `embed:""`

	Email         string `required:"" help:"The user's address."`
	PasswordStdin bool   `help:"Read the password from standard input. Without this, a link is printed."`
	PublicURL     string `default:"http://127.0.0.1:8080" placeholder:"URL" help:"Where the link leads; ${default} by default."`
}

// readPassword reads a password from standard input, without the trailing line breaks that echo and editors add. It rejects
// a password that could not be typed into the sign-in form.
func readPassword(ctx context.Context) (string, error) {
	text, err := readInput(ctx, "-")
	if err != nil {
		return "", err
	}
	password, rest, _ := strings.Cut(strings.ReplaceAll(string(textenc.Decode(text)), "\r", "\n"), "\n")
	switch {
	case textenc.Clean(rest) != "":
		return "", errors.New("--password-stdin: the input has more than one line; give only the password")
	case !utf8.ValidString(password):
		return "", errors.New("--password-stdin: the input is not UTF-8 or UTF-16; save it as UTF-8")
	case strings.ContainsFunc(password, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }):
		return "", errors.New("--password-stdin: the input has a control character, such as a colour code; give the password as plain text")
	case textenc.Clean(password) != password:
		warn(errors.New("the password has quotes, a space or an invisible character around it, which count as part of it; unless that is meant, set it again with: sealpost user reset"))
	}
	return password, nil
}

// run calls set with the password from standard input if --password-stdin is given. Otherwise it calls link and prints the
// result.
func (f userFlags) run(ctx context.Context, set func(*models.Store, string) error, link func(*models.Store) (models.Link, error)) error {
	in, err := open(ctx, f.Storage, f.PublicURL)
	if err != nil {
		return err
	}
	defer in.Close()
	if !f.PasswordStdin {
		made, err := link(in.Store)
		if err == nil {
			fmt.Printf("%s can choose a password with this link, once:\n\n  %s\n\nIf the console is at another address (--public-url), the same path works there.\n", f.Email, made.URL)
		}
		return err
	}
	password, err := readPassword(ctx)
	if err == nil {
		err = set(in.Store, password)
	}
	if err == nil {
		fmt.Printf("%s can sign in with that password.\n", f.Email)
	}
	return err
}

type userAddCmd struct {
	userFlags `embed:""`

	Role    string   `required:"" help:"admin, support or owner."`
	Account []string `placeholder:"KEY" help:"An account of an owner. Repeatable."`
}

func (c *userAddCmd) Run(ctx context.Context) error {
	if c.MustExist() != nil {
		warn(fmt.Errorf("%s has no database, so a new installation is created there; for an existing one, give --data", c.Data))
	}
	user := models.UserInput{Email: c.Email, Role: models.Role(c.Role), Accounts: c.Account}
	return c.run(ctx, func(s *models.Store, password string) error {
		_, err := s.AddUser(ctx, operator, user, password)
		return err
	}, func(s *models.Store) (models.Link, error) { return s.InviteUser(ctx, operator, user) })
}

type userResetCmd struct {
	userFlags `embed:""`
}

func (c *userResetCmd) Run(ctx context.Context) error {
	if err := c.MustExist(); err != nil {
		return err
	}
	return c.run(ctx, func(s *models.Store, password string) error {
		if err := s.SetPassword(ctx, operator, c.Email, password); err != nil {
			return err
		}
		return printSignedOut(ctx, s, c.Email)
	}, func(s *models.Store) (models.Link, error) { return s.PasswordLink(ctx, operator, c.Email) })
}

// printSignedOut tells the operator which of the user's credentials were revoked, and which API keys still work.
func printSignedOut(ctx context.Context, s *models.Store, email string) error {
	fmt.Printf("The sessions and portal visits of %s have ended, as have the links and invitations that they made.\n", email)
	keys, total, err := s.KeysMadeBy(ctx, operator, email)
	if err != nil || total == 0 {
		return err
	}
	fmt.Print("The API keys that they made still work. An admin can revoke them in the console, on the user's page:\n\n")
	for _, key := range keys {
		fmt.Printf("  %s  %s (%s, %s)\n", key.UID, key.Name, key.Role, cmp.Or(key.AccountName, "all accounts"))
	}
	if total > len(keys) {
		fmt.Printf("  and %d more\n", total-len(keys))
	}
	fmt.Println()
	return nil
}

// existingUser holds the flags that identify a user in an existing installation.
type existingUser struct {
	server.Storage `embed:""`

	Email string `required:"" help:"The user's address."`
}

func (f existingUser) with(ctx context.Context, publicURL string, do func(*models.Store, models.User) error) error {
	if err := f.MustExist(); err != nil {
		return err
	}
	in, err := open(ctx, f.Storage, publicURL)
	if err != nil {
		return err
	}
	defer in.Close()
	user, err := in.Store.UserByEmail(ctx, operator, f.Email)
	if err != nil {
		return err
	}
	return do(in.Store, user)
}

type userSignInCmd struct {
	existingUser `embed:""`

	PublicURL string `default:"http://127.0.0.1:8080" placeholder:"URL" help:"Where the link leads; ${default} by default."`
}

func (c *userSignInCmd) Run(ctx context.Context) error {
	return c.with(ctx, c.PublicURL, func(s *models.Store, user models.User) error {
		if user.Role+user.GroupRole == "" {
			return fmt.Errorf("%s has left the groups that gave them a role; add an admin with: sealpost user add", user.Email)
		}
		link, err := s.SignInLink(ctx, operator, user)
		if err == nil {
			fmt.Printf("This link signs %s in. It works once, for 8 hours:\n\n  %s\n\nIf the console is at another address (--public-url), the same path works there.\n", user.Email, link.URL)
		}
		return err
	})
}

type userRemoveSecondFactorCmd struct {
	existingUser `embed:""`
}

func (c *userRemoveSecondFactorCmd) Run(ctx context.Context) error {
	return c.with(ctx, "", func(s *models.Store, user models.User) error {
		if err := s.RemoveSecondFactor(ctx, operator, user.UID); err != nil {
			return err
		}
		fmt.Printf("%s now has no second factor.\n", user.Email)
		if !user.HasSecondFactor() { // they had none, so nothing has changed
			return nil
		}
		return printSignedOut(ctx, s, user.Email)
	})
}
