package web

import (
	"maps"
	"net/url"
	"strconv"
)

// A page is a stretch of a long list, with the URLs of its neighbours.
type page[T any] struct {
	Items              []T
	First, Last, Total int // from 1
	Previous, Next     string
}

// pageOf cuts out the page that the query's parameter asks for, or the nearest
// that there is, for the list may have shrunk.
func pageOf[T any](items []T, size int, query url.Values, parameter string) page[T] {
	pages := (len(items) + size - 1) / size
	n, _ := strconv.Atoi(query.Get(parameter)) // anything else means the first
	n = max(1, min(n, pages))
	p := page[T]{First: (n-1)*size + 1, Last: min(n*size, len(items)), Total: len(items)}
	p.Items = items[p.First-1 : p.Last]
	if n > 1 {
		p.Previous = with(query, parameter, strconv.Itoa(n-1)) + "#" + parameter
	}
	if n < pages {
		p.Next = with(query, parameter, strconv.Itoa(n+1)) + "#" + parameter
	}
	return p
}

// with returns the URL of the same page with one parameter changed.
func with(query url.Values, parameter, value string) string {
	changed := url.Values{}
	maps.Copy(changed, query)
	changed.Set(parameter, value)
	return "?" + changed.Encode()
}

func head[T any](items []T, n int) []T { return items[:min(n, len(items))] }
