package: agenttokenroutes
output: routes.gen.go
generate:
  chi-server: true
output-options:
  name-normalizer: ToCamelCaseWithInitialisms
  include-tags: [agent-token]
