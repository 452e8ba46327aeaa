// Package label holds what operators say of their hosts, such as rack=r12.
// No label reaches the clustering, so that the clusters can check the labels.
package label

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// The limits on one host's labels, and on the characters in a key, a value or a name.
const (
	MaxLabels = 64
	MaxLength = 255
)

// A Set is one host's labels, by key. In an edit, an empty value removes its key.
type Set map[string]string

// Clean returns text without the blanks around it and in one Unicode form, so
// that the same letters are the same name whichever system wrote them.
func Clean(text string) (string, error) {
	text = norm.NFC.String(strings.TrimSpace(text))
	switch length := utf8.RuneCountInString(text); {
	case !utf8.ValidString(text):
		return "", fmt.Errorf("%.60q is not UTF-8", text)
	case length > MaxLength:
		return "", fmt.Errorf("%.20q… has %d characters, and the limit is %d", text, length, MaxLength)
	case strings.ContainsFunc(text, unicode.IsControl):
		return "", fmt.Errorf("%.60q contains a control character", text)
	}
	return text, nil
}

// CleanKey is [Clean] for a key, which has no case.
func CleanKey(key string) (string, error) {
	key, err := Clean(strings.ToLower(key))
	switch {
	case err != nil:
		return "", err
	case key == "":
		return "", errors.New("a label has no key")
	case strings.Contains(key, "="):
		return "", fmt.Errorf("the key %.60q contains =", key)
	}
	return key, nil
}

// Clean returns the set with every key and value clean.
func (s Set) Clean() (Set, error) {
	if len(s) > MaxLabels {
		return nil, fmt.Errorf("%d labels are more than the limit of %d", len(s), MaxLabels)
	}
	clean := make(Set, len(s))
	for key, value := range s {
		if err := clean.Add(key, value); err != nil {
			return nil, err
		}
	}
	return clean, nil
}

// Add cleans a label and adds it, unless the set has another value for its key.
func (s Set) Add(key, value string) (err error) {
	if key, err = CleanKey(key); err != nil {
		return err
	}
	if value, err = Clean(value); err != nil {
		return fmt.Errorf("%.60s: %w", key, err)
	}
	if known, has := s[key]; has && known != value {
		return fmt.Errorf("%.60s is given as both %.60q and %.60q", key, known, value)
	}
	s[key] = value
	return nil
}

// Parse reads labels that are written as KEY=VALUE.
func Parse(pairs ...string) (Set, error) {
	set := Set{}
	for _, pair := range pairs {
		key, value, isPair := strings.Cut(pair, "=")
		if !isPair {
			return nil, fmt.Errorf("%.60q is not KEY=VALUE", pair)
		}
		if err := set.Add(key, value); err != nil {
			return nil, err
		}
	}
	return set.Clean()
}

// With returns a new set, in which an edit has been made.
func (s Set) With(edit Set) Set {
	edited := make(Set, len(s)+len(edit))
	for _, labels := range []Set{s, edit} {
		for key, value := range labels {
			if edited[key] = value; value == "" {
				delete(edited, key)
			}
		}
	}
	return edited
}
