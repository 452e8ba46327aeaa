package: watchapi
output: watchapi.gen.go
generate:
  models: true
  client: true
  chi-server: true
output-options:
  name-normalizer: ToCamelCaseWithInitialisms
  prefer-skip-optional-pointer: true
  include-tags: [watch]
  exclude-schemas: [Problem, Suspect, IncidentPath, IncidentPoint]
