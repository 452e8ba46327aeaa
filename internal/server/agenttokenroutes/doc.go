// Package agenttokenroutes is the server's side of the routes of package agenttoken.
package agenttokenroutes

//go:generate go tool oapi-codegen -config codegen.yaml ../../../api/openapi.yaml
