stock = executable('stock', meson.project_source_root() / 'examples/stock/stock.c',
  dependencies: redoubt_dep,
)
c_tests += [
  {'name': 'engine/locks', 'sources': files('locks_test.c'), 'suite': ['threads']},
  {'name': 'engine/log', 'sources': files('log_test.c')},
  {'name': 'engine/misuse', 'sources': files('misuse_test.c')},
  {'name': 'engine/open', 'sources': files('open_test.c')},
  {'name': 'engine/process', 'sources': files('process_test.c')},
  {'name': 'engine/restart', 'sources': files('restart_test.c'), 'suite': ['threads']},
  {'name': 'engine/structure', 'sources': files('structure_test.c')},
  {'name': 'engine/tables', 'sources': files('tables_test.c')},
  {'name': 'engine/threads', 'sources': files('threads_test.c'), 'suite': ['threads']},
]
shell_tests += {'name': 'engine/commands', 'script': files('commands_test.sh'), 'depends': [stock]}
