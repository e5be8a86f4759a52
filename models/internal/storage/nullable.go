package storage

import "encoding/json"

// Nullable distinguishes JSON's null from an absent member.
type Nullable[T any] struct {
	Set   bool
	Value *T
}

// UnmarshalJSON is called for null too, but not for an absent member.
func (n *Nullable[T]) UnmarshalJSON(raw []byte) error {
	n.Set = true
	return json.Unmarshal(raw, &n.Value)
}

// Or returns the value, which is the zero value for null, or old for an absent member.
func (n Nullable[T]) Or(old T) (value T) {
	if !n.Set {
		return old
	}
	return ValueOr(n.Value, value)
}

// Given returns a Nullable that is set to a value.
func Given[T any](value T) Nullable[T] { return Nullable[T]{Set: true, Value: &value} }
