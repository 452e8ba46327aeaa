package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// LostJSON describes each value in released that current lacks or has changed.
// Objects may gain members, and those named in ignored may differ, at any depth.
func LostJSON(released, current []byte, ignored ...string) ([]string, error) {
	var before, after any
	if err := json.Unmarshal(released, &before); err != nil {
		return nil, fmt.Errorf("the released answer: %w", err)
	}
	if err := json.Unmarshal(current, &after); err != nil {
		return nil, fmt.Errorf("the current answer: %w", err)
	}
	return lostAt("$", before, after, ignored), nil
}

func lostAt(path string, before, after any, ignored []string) (lost []string) {
	switch before := before.(type) {
	case map[string]any:
		after, ok := after.(map[string]any)
		if !ok {
			return []string{path + " is no longer an object"}
		}
		for _, name := range slices.Sorted(maps.Keys(before)) {
			switch value, kept := after[name]; {
			case slices.Contains(ignored, name):
			case !kept:
				lost = append(lost, path+"."+name+" is gone")
			default:
				lost = append(lost, lostAt(path+"."+name, before[name], value, ignored)...)
			}
		}
	case []any:
		after, ok := after.([]any)
		if !ok || len(after) != len(before) {
			return []string{fmt.Sprintf("%s is no longer an array of %d", path, len(before))}
		}
		for i := range before {
			lost = append(lost, lostAt(fmt.Sprintf("%s[%d]", path, i), before[i], after[i], ignored)...)
		}
	default:
		if before != after {
			return []string{fmt.Sprintf("%s was %#v and is %#v", path, before, after)}
		}
	}
	return lost
}
