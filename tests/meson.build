# Each folder adds entries to `c_tests` and `shell_tests`:
#   {'name': 'wal/log', 'sources': files(...), 'suite': ['threads'], 'dependencies': [...]}
#   {'name': 'tools/exec', 'script': files(...), 'depends': [...]}
# Suites: 'threads' also runs under TSan; 'slow' is left to CI; 'unsanitized' cannot run under ASan.
c_tests = []
shell_tests = []

test_deps = [toolkit_dep, dependency('check')]
test_support = static_library('test-support', 'support/support.c', 'support/database.c',
  dependencies: test_deps)
test_env = {
  'REDOUBT': redoubt.full_path(),
  'REDOUBT_SOURCE': meson.project_source_root(),
  'REDOUBT_BUILD': meson.project_build_root(),
}

subdir('base')
subdir('disk')
subdir('crashtest')
subdir('engine')
subdir('campaign')
subdir('mutants')
subdir('oracle')
subdir('sim')
subdir('exec')
subdir('fuzz')
subdir('history')
subdir('isolation')
subdir('limits')
subdir('media')
subdir('dump')
subdir('release')
subdir('report')
subdir('transfer')
subdir('twopc')

foreach entry : c_tests
  program = executable(entry['name'].underscorify(), entry['sources'],
    link_with: test_support,
    dependencies: test_deps + entry.get('dependencies', []),
  )
  test(entry['name'], program,
    env: test_env, depends: redoubt, suite: entry.get('suite', []), timeout: 300)
endforeach

bash = find_program('bash')
foreach entry : shell_tests
  test(entry['name'], bash, args: entry['script'],
    env: test_env, depends: [redoubt] + entry.get('depends', []),
    suite: entry.get('suite', []), timeout: 300)
endforeach
