fixture = files('fixture.c')
xa_stores = files('xa_stores.c')

# Not has_header(): meson would remember a "no" after `./run tests` has installed the package.
db_h = run_command(cc.cmd_array(), '-fsyntax-only', '-include', 'db.h', '-xc', '/dev/null',
  check: false)
libdb = dependency('', required: false)
if db_h.returncode() == 0
  libdb = cc.find_library('db-5.3', required: false)
endif
# TSan faults the order of libdb's own locks.
uses_libdb = libdb.found() and not get_option('b_sanitize').contains('thread')
berkeley = uses_libdb ? [libdb, declare_dependency(compile_args: '-DHAVE_BERKELEY_DB')] : []

c_tests += [
  {'name': 'twopc/coordinator', 'sources': files('coordinator_test.c') + fixture,
   'suite': ['threads']},
  {'name': 'twopc/xa-states', 'sources': files('xa_states_test.c') + xa_stores,
   'dependencies': berkeley},
  {'name': 'twopc/xa', 'sources': files('xa_test.c') + xa_stores, 'dependencies': berkeley,
   'suite': ['threads']},
  {'name': 'twopc/xa-participant', 'sources': files('xa_participant_test.c') + fixture + xa_stores,
   'suite': ['threads']},
  {'name': 'twopc/participant', 'sources': files('participant_test.c') + fixture + xa_stores},
]

postgres_test = []
transfer_example = []
if libpq.found()
  postgres_test = executable('postgres_test', 'postgres_test.c', fixture, postgres_sources,
    link_with: test_support,
    dependencies: test_deps + libpq,
  )
endif
if libpq.found() and libdb.found()
  transfer_example = executable('transfer', 'saboteur.c', postgres_sources,
    '../../examples/two-phase/berkeley.c', '../../examples/two-phase/transfer.c',
    c_args: source_args,
    link_args: '-Wl,--wrap=env_system_new',
    dependencies: [toolkit_dep, libpq, libdb],
  )
endif

shell_tests += [
  {'name': 'twopc/command', 'script': files('command_test.sh')},
  {'name': 'twopc/postgres', 'script': files('postgres_test.sh'), 'depends': [postgres_test]},
]
foreach name, part : {
  'killed': ['when_killed|the_check', []],
  'postgres-stops': ['when_postgres', ['slow']],
  'both-die': ['when_both', ['slow']],
  'recovery-killed': ['when_recovery', ['slow']],
}
  shell_tests += {'name': 'twopc/example-' + name, 'script': [files('example_test.sh'), part[0]],
    'depends': [transfer_example], 'suite': part[1]}
endforeach
