package: api
output: api.gen.go
generate:
  models: true
  client: true
  chi-server: true
output-options:
  name-normalizer: ToCamelCaseWithInitialisms
  prefer-skip-optional-pointer: true
  exclude-schemas: [Origin, Trace, Ping, Alias]
  exclude-tags: [watch, agent-token, tree]
