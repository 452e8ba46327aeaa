// Package api is the server's REST interface. The file openapi.yaml defines
// it, and the types, the server interface and the client are generated from
// that file. [New] returns a client that is ready to use.
//
// The generated interfaces gain no methods. Newer routes have a tag in
// openapi.yaml, and their clients are in the packages below this one.
package api

import _ "embed" // for OpenAPI

//go:generate go tool oapi-codegen -config codegen.yaml openapi.yaml

// OpenAPI is the text of openapi.yaml.
//
//go:embed openapi.yaml
var OpenAPI string

// The limits that openapi.yaml states.
const (
	MaxUploadBytes   = 16 << 20
	MaxUploadRecords = 10_000
	MaxWaitSeconds   = 30
)

// VersionHeader names the version that an answer comes from. In a request, it
// names the oldest version that may answer.
const VersionHeader = "Tracecluster-Version"

// ImportHeader has the same text in all the uploads that make up one import, so that
// they do not supersede each other.
const ImportHeader = "Tracecluster-Import"
