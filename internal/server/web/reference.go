package web

import (
	"context"
	"fmt"
	"path"
	"slices"
	"sync"

	"go.yaml.in/yaml/v4"

	"github.com/tracecluster/tracecluster/api"
)

// A reference is as much of an OpenAPI document as the page shows.
type reference struct {
	Info       struct{ Description prose }
	Paths      ordered[ordered[operation]]
	Components struct {
		Parameters map[string]parameter
		Responses  map[string]body
		Schemas    ordered[schema]
	}
}

type operation struct {
	ID                   string `yaml:"operationId"`
	Summary, Description prose
	Roles                []string `yaml:"x-roles"`
	Parameters           []parameter
	Request              *body `yaml:"requestBody"`
	Responses            ordered[body]
}

// A ref points to one of the components.
type ref string

// Name is the component's.
func (r ref) Name() string { return path.Base(string(r)) }

type parameter struct {
	Ref         ref `yaml:"$ref"`
	Name, In    string
	Required    bool
	Description prose
	Schema      schema
}

type body struct {
	Ref         ref `yaml:"$ref"`
	Description prose
	Content     ordered[struct{ Schema schema }]
}

type schema struct {
	Ref                       ref `yaml:"$ref"`
	Type, Format              string
	Description               prose
	Nullable                  bool
	Minimum, Maximum, Default string
	Enum, Required            []string
	Items                     *schema
	Properties                ordered[schema]
	AllOf                     []schema `yaml:"allOf"`
	OneOf                     []schema `yaml:"oneOf"`
}

// A member is a property of an object.
type member struct {
	schema
	Name     string
	Optional bool
}

// Members lists the properties, and those of any objects that are defined within.
func (s schema) Members() (members []member) {
	for _, part := range s.AllOf {
		members = append(members, part.Members()...)
	}
	for _, p := range s.Properties {
		members = append(members, member{p.Value, p.Key, !slices.Contains(s.Required, p.Key)})
		if p.Value.Items == nil {
			continue
		}
		for _, inner := range p.Value.Items.Members() {
			inner.Name = p.Key + "[]." + inner.Name
			members = append(members, inner)
		}
	}
	return members
}

// ordered is a YAML mapping in the order of its text.
type ordered[T any] []entry[T]

type entry[T any] struct {
	Key   string
	Value T
}

// UnmarshalYAML implements [yaml.Unmarshaler].
func (o *ordered[T]) UnmarshalYAML(node *yaml.Node) error {
	for pair := range slices.Chunk(node.Content, 2) {
		e := entry[T]{Key: pair[0].Value}
		if err := pair[1].Decode(&e.Value); err != nil {
			return err
		}
		*o = append(*o, e)
	}
	return nil
}

func (*reference) Title() string { return "API" }

// Parameter follows p's reference, if it is one.
func (r *reference) Parameter(p parameter) parameter {
	if p.Ref != "" {
		return r.Components.Parameters[p.Ref.Name()]
	}
	return p
}

// Response follows b's reference, if it is one.
func (r *reference) Response(b body) body {
	if b.Ref != "" {
		return r.Components.Responses[b.Ref.Name()]
	}
	return b
}

var readReference = sync.OnceValues(func() (content, error) {
	r := new(reference)
	if err := yaml.Load([]byte(api.OpenAPI), r); err != nil {
		return nil, fmt.Errorf("reading openapi.yaml: %w", err)
	}
	return r, nil
})

func (*visit) reference(context.Context) (content, error) { return readReference() }
