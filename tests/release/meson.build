# A sanitized library needs its sanitizer's runtime and exports its names, so it is not what ships.
ships = get_option('b_sanitize') == 'none' and not get_option('b_coverage')
if ships and not meson.is_subproject()
  shell_tests += {
    'name': 'release/install',
    'script': [files('install_test.sh'), get_option('prefix'), cc.cmd_array()],
    'depends': library_targets + manual_targets,
  }
endif
if manual_targets.length() != 0
  shell_tests += {'name': 'release/manual', 'script': files('manual_test.sh'),
    'depends': manual_targets}
endif

format_coordinator = executable('format-coordinator', 'format_coordinator.c',
  dependencies: redoubt_dep,
)
shell_tests += {'name': 'release/format', 'script': files('format_test.sh'),
  'depends': [format_coordinator]}
