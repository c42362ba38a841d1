c_tests += {'name': 'sim/sim', 'sources': files('sim_test.c')}

# The fibers once more, as other processors get them. These objects take the place of the toolkit's.
c_tests += {
  'name': 'sim/ucontext',
  'sources': files(
    'sim_test.c',
    '../../fault-inject/sim/fiber.c',
    '../../fault-inject/sim/files.c',
    '../../fault-inject/sim/process.c',
    '../../fault-inject/sim/scheduler.c',
  ),
  'dependencies': [declare_dependency(compile_args: '-DFIBER_UCONTEXT')],
}
