history_generator = files('generator.c')
executable('generate-history', 'generate.c', history_generator,
  c_args: source_args,
  dependencies: toolkit_dep,
  build_by_default: false,
)
