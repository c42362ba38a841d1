fuzz_sources = files(
  'fuzz.c',
  'stored/coordinator.c',
  'stored/database.c',
  'stored/edit.c',
  'stored/image.c',
  'stored/media.c',
  'stored/seal.c',
  'stored/usage.c',
  'stored/world.c',
  'text/saved.c',
  'text/typed.c',
)
fuzz_args = source_args + '-DFUZZ_SOURCE="@0@"'.format(meson.current_source_dir())

# Targets run subcommands in their own process, so they link the command without its main().
subcommand_sources = []
foreach source : command_sources
  if import('fs').name(source) != 'main.c'
    subcommand_sources += source
  endif
endforeach
subcommands = redoubt.extract_objects(subcommand_sources)

fuzz_driver = executable('fuzz-driver', 'driver.c', fuzz_sources,
  c_args: fuzz_args,
  objects: subcommands,
  dependencies: toolkit_dep,
)
test('fuzz/seeded', fuzz_driver, env: test_env, timeout: 300)

# It links only in the instrumented clang build that tests/fuzz/run sets up. It is declared in every
# build so that the linter knows its flags.
executable('libfuzzer', 'libfuzzer.c', fuzz_sources,
  c_args: fuzz_args,
  link_args: '-fsanitize=fuzzer',
  objects: subcommands,
  dependencies: toolkit_dep,
  build_by_default: false,
)
