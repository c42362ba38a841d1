# redoubt.1 and the completion come from the tables that --help comes from, so they cannot drift.
manual_targets = []
if not meson.can_run_host_binaries()
  warning('redoubt.1 and the bash completion are left out: a cross build needs an exe_wrapper')
  subdir_done()
endif

manual = executable('manual', 'bash.c', 'manual.c', 'roff.c',
  objects: redoubt.extract_objects(command_sources),
  c_args: source_args,
  dependencies: toolkit_dep,
)
manual_targets += custom_target('redoubt.1',
  input: meson.project_source_root() / 'man/redoubt.1.in',
  output: 'redoubt.1',
  command: [manual, 'roff', '@INPUT@'],
  capture: true,
  install: true,
  install_dir: get_option('mandir') / 'man1',
)
manual_targets += custom_target('bash-completion',
  input: 'completion.bash',
  output: 'redoubt',
  command: [manual, 'bash', '@INPUT@'],
  capture: true,
  install: true,
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
