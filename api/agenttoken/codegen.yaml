package: agenttoken
output: agenttoken.gen.go
generate:
  models: true
  client: true
output-options:
  name-normalizer: ToCamelCaseWithInitialisms
  prefer-skip-optional-pointer: true
  include-tags: [agent-token]
  exclude-schemas: [Problem]
