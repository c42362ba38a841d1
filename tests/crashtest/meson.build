# Static where it can be, since a recorder must not rely on the dynamic linker.
actor_links_statically = cc.links('#include <liburing.h>\nint main(void) { io_uring_queue_exit(0); }',
  args: ['-D_GNU_SOURCE', '-static', '-luring'], name: 'static liburing')
actor = executable('actor', 'actor.c',
  dependencies: [dependency('liburing', static: actor_links_statically), dependency('threads')],
  link_args: actor_links_statically ? ['-static'] : [],
  override_options: ['b_sanitize=none'],
)

c_tests += {'name': 'crashtest/every', 'sources': files('every_test.c')}
shell_tests += [
  {'name': 'crashtest/cases', 'script': files('cases_test.sh')},
  {'name': 'crashtest/databases', 'script': [files('cases_test.sh'), 'databases'], 'suite': ['slow']},
  {'name': 'crashtest/engine', 'script': files('engine_test.sh'), 'suite': ['slow']},
  {'name': 'crashtest/command', 'script': files('command_test.sh'), 'depends': [actor]},
  {'name': 'crashtest/recording', 'script': files('recording_test.sh'), 'depends': [actor]},
]
