package storage

import "encoding/json"

// PutSetting stores a row of the settings table.
func (tx *Tx) PutSetting(name string, value []byte) error {
	const query = "INSERT INTO settings (name, value) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value"
	return tx.Exec(query, name, value)
}

// JSONSetting decodes a row of the settings table. It leaves into unchanged if there is none.
func (c Conn) JSONSetting(name string, into any) error {
	found, err := Column[[]byte](c, "SELECT value FROM settings WHERE name = ?", name)
	if err != nil || len(found) == 0 {
		return err
	}
	return json.Unmarshal(found[0], into)
}

// PutJSONSetting stores what JSONSetting reads.
func (tx *Tx) PutJSONSetting(name string, value any) error {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return tx.PutSetting(name, encoded)
}

// DeleteSetting removes a row of the settings table.
func (tx *Tx) DeleteSetting(name string) error {
	return tx.Exec("DELETE FROM settings WHERE name = ?", name)
}
