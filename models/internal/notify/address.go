package notify

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/throttle"
)

// MaxAlertAddresses is the most that an account may have.
const MaxAlertAddresses = 10

// Any visitor can have a confirmation e-mail sent to a stranger, so their number per day is limited.
const (
	confirmationTTL         = 7 * 24 * time.Hour
	confirmationWindow      = 24 * time.Hour
	confirmationsPerRequest = 3 // to one address, for one account
	confirmationsPerAddress = 10
	confirmationsPerAccount = 20
)

const alertTokenLabel = "alert address"

// AlertAddress is an e-mail address that receives an account's alerts, once it is confirmed.
type AlertAddress struct {
	ID        int64 `bun:",pk,autoincrement"`
	UID       string
	AccountID int64
	Email     string
	// The token is also stored encrypted, because every alert has an unsubscribe link with it.
	TokenHash   []byte
	SealedToken []byte
	// ReturnURL replaces the console links in its alerts, since the console would ask for a password.
	ReturnURL   string
	CreatedAt   storage.Time
	ConfirmBy   storage.Time
	ConfirmedAt storage.Time

	AccountName string `bun:",scanonly"`
}

// Confirmed reports whether the address receives alerts.
func (a AlertAddress) Confirmed() bool { return a.ConfirmedAt != 0 }

// link returns the address of a page that takes the token.
func (a AlertAddress) link(c storage.Conn, page string) (string, error) {
	token, err := c.Open(alertTokenLabel, a.SealedToken)
	return c.Store.URL(page + string(token)), err
}

// AlertAddressInput adds an address.
type AlertAddressInput struct {
	Email     string `json:"email"`
	ReturnURL string `json:"return_url,omitempty" doc:"The platform's page that the alerts lead to. By default they lead to the console"`
}

// AlertAddresses lists the account's, oldest first.
func (t *Tenant) AlertAddresses(ctx context.Context) ([]AlertAddress, error) {
	return t.alertAddresses(t.permit.Store.Reader(ctx))
}

func (t *Tenant) alertAddresses(c storage.Conn) (all []AlertAddress, err error) {
	err = t.permit.Select(c, &all).Order("id").Scan(c.Ctx)
	return all, err
}

// AddAlertAddress adds an address and mails it a confirmation link. An existing address gets the link again, unless it is confirmed.
func (t *Tenant) AddAlertAddress(ctx context.Context, in AlertAddressInput) (address AlertAddress, err error) {
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return address, err
	}
	var p storage.Problems
	in.Email = p.Email(in.Email)
	in.ReturnURL = p.ReturnURL(in.ReturnURL)
	if err := p.Err(); err != nil {
		return address, err
	}
	if !t.permit.Store.SendsMail() {
		return address, storage.Errorf(storage.Conflict, "this server sends no e-mail, so no address can be confirmed")
	}
	// The limit for one address counts across accounts.
	locks := []int64{storage.NoAccount, t.permit.Account.ID}
	err = t.permit.Store.WriteMany(ctx, locks, func(tx *storage.Tx) (err error) {
		address, err = t.addAlertAddress(tx, in)
		return err
	})
	return address, err
}

func (t *Tenant) addAlertAddress(tx *storage.Tx, in AlertAddressInput) (a AlertAddress, err error) {
	all, err := t.alertAddresses(tx.Conn)
	if err != nil {
		return a, err
	}
	if i := slices.IndexFunc(all, func(a AlertAddress) bool { return a.Email == in.Email }); i >= 0 {
		a = all[i]
	} else if len(all) >= MaxAlertAddresses {
		return a, storage.InvalidField("email", "an account can have %d addresses; remove one first", MaxAlertAddresses)
	}
	a.Email = in.Email
	returnURL := cmp.Or(in.ReturnURL, a.ReturnURL, access.CredentialOf(*t.permit.Caller).ReturnURL)
	if a.ID != 0 && returnURL != a.ReturnURL {
		if err := t.permit.Audit(tx, "alert_address.updated", a.Email, returnURL); err != nil {
			return a, err
		}
	}
	a.ReturnURL = returnURL
	if a.Confirmed() {
		return a, tx.Update(&a, "return_url")
	}
	if err := spendConfirmation(tx, t.permit.Account.ID, a.Email); err != nil {
		return a, err
	}
	a.ConfirmBy = tx.Now.Add(confirmationTTL)
	if a.ID == 0 {
		err = t.insertAlertAddress(tx, &a)
	} else {
		err = tx.Update(&a, "confirm_by", "return_url")
	}
	if err != nil {
		return a, err
	}
	return a, mailConfirmationLink(tx, a, t.permit.Account.Name)
}

func spendConfirmation(tx *storage.Tx, account int64, email string) error {
	const toAddress, byAccount = "this address has been sent too many links", "this account has sent too many links"
	return throttle.Spend(tx,
		throttle.Limit{Subject: fmt.Sprint("confirm for ", account), Max: confirmationsPerAccount, Window: confirmationWindow, Message: byAccount},
		throttle.Limit{Subject: fmt.Sprint("confirm ", account, " ", email), Max: confirmationsPerRequest, Window: confirmationWindow, Message: toAddress},
		throttle.Limit{Subject: "confirm to " + email, Max: confirmationsPerAddress, Window: confirmationWindow, Message: toAddress},
	)
}

func (t *Tenant) insertAlertAddress(tx *storage.Tx, a *AlertAddress) (err error) {
	token := ids.Token("")
	a.UID = ids.New("adr_")
	a.AccountID = t.permit.Account.ID
	a.TokenHash = ids.Hash(token)
	a.CreatedAt = tx.Now
	if a.SealedToken, err = tx.Seal(alertTokenLabel, []byte(token)); err != nil {
		return err
	}
	if err := tx.Insert(a); err != nil {
		return err
	}
	return t.permit.Audit(tx, "alert_address.added", a.Email, "")
}

// RemoveAlertAddress ends the alerts to an address.
func (t *Tenant) RemoveAlertAddress(ctx context.Context, id string) error {
	return t.permit.Manage(ctx, func(tx *storage.Tx) error {
		var a AlertAddress
		if err := t.permit.Select(tx.Conn, &a).Where("uid = ?", id).Scan(tx.Ctx); err != nil {
			return storage.OrNotFound(err, "alert address", id)
		}
		return removeAlertAddress(tx, *t.permit.Caller, a)
	})
}

func removeAlertAddress(tx *storage.Tx, caller access.Caller, a AlertAddress) error {
	if err := tx.Exec("DELETE FROM alert_addresses WHERE id = ?", a.ID); err != nil {
		return err
	}
	return audit.Log(tx, caller, a.AccountID, "alert_address.removed", a.Email, "")
}

// DeleteExpired removes the addresses that were not confirmed in time.
func DeleteExpired(tx *storage.Tx) error {
	return tx.Exec("DELETE FROM alert_addresses WHERE confirmed_at = 0 AND confirm_by < ?", tx.Now)
}
