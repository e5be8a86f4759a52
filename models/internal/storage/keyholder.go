package storage

import (
	"context"
	"crypto/rand"
	"time"

	"golang.org/x/crypto/nacl/box"

	"github.com/sealpost/sealpost/internal/secretbox"
)

// A running server must learn a new data key, but a rekey is meant to make the only keys that it has worthless:
// the old master key and the old data key. So each server generates a key pair that stays in its memory,
// and a rekey encrypts the new data key for each server's public key.

// A server renews its row daily, by the system clock. The row of a stopped server is deleted after keyHolderTTL.
const (
	keyHolderRenewal = 24 * time.Hour
	keyHolderTTL     = 30 * keyHolderRenewal
)

// keyHolder is nil in a command that is not a server.
type keyHolder struct {
	public, private *[32]byte
	// renewedAt is used only by RenewKeyHolder.
	renewedAt time.Time
}

func (h *keyHolder) id() []byte {
	if h == nil {
		return []byte{0}
	}
	return h.public[:]
}

func (h *keyHolder) open(held []byte) ([]byte, error) {
	if h != nil {
		if key, ok := box.OpenAnonymous(nil, held, h.public, h.private); ok {
			return key, nil
		}
	}
	return nil, errKeysChanged
}

// registerKeyHolder runs inside Exclusively, as a rekey does, so a rekey cannot miss a server that is starting.
func (s *Store) registerKeyHolder(ctx context.Context) error {
	public, private, err := box.GenerateKey(rand.Reader)
	if err != nil {
		return err
	}
	s.keys.holder = &keyHolder{public: public, private: private}
	return s.RenewKeyHolder(ctx)
}

// RenewKeyHolder renews this server's row if that is due. Call it periodically, from one goroutine.
func (s *Store) RenewKeyHolder(ctx context.Context) error {
	h := s.keys.holder
	if h == nil || time.Since(h.renewedAt) < keyHolderRenewal {
		return nil
	}
	now := time.Now()
	err := s.Write(ctx, NoAccount, func(tx *Tx) error {
		keys, err := tx.currentKeys()
		if err != nil {
			return err
		}
		if err := tx.Exec("DELETE FROM key_holders WHERE seen_at < ? OR public_key = ?", TimeOf(now.Add(-keyHolderTTL)), h.id()); err != nil {
			return err
		}
		held, err := box.SealAnonymous(nil, keys.current[:], h.public, rand.Reader)
		if err != nil {
			return err
		}
		return tx.Exec("INSERT INTO key_holders (public_key, data_key, seen_at) VALUES (?, ?, ?)", h.id(), held, TimeOf(now))
	})
	if err == nil {
		h.renewedAt = now
	}
	return err
}

func (tx *Tx) sealForKeyHolders(key secretbox.Key) error {
	holders, err := Column[[]byte](tx.Conn, "SELECT public_key FROM key_holders")
	if err != nil {
		return err
	}
	for _, public := range holders {
		held, err := box.SealAnonymous(nil, key[:], (*[32]byte)(public), rand.Reader)
		if err != nil {
			return err
		}
		if err := tx.Exec("UPDATE key_holders SET data_key = ? WHERE public_key = ?", held, public); err != nil {
			return err
		}
	}
	return nil
}
