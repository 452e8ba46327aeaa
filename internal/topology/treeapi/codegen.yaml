package: treeapi
output: treeapi.gen.go
generate:
  models: true
  client: true
  chi-server: true
output-options:
  name-normalizer: ToCamelCaseWithInitialisms
  prefer-skip-optional-pointer: true
  include-tags: [tree]
  exclude-schemas: [Problem]
