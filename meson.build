project('redoubt', 'c',
  version: '1.0.0',
  meson_version: '>= 0.61',
  default_options: ['c_std=c11', 'buildtype=debugoptimized', 'warning_level=2'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64',
  '-DREDOUBT_RELEASE="@0@"'.format(meson.project_version()),
  '-Wno-missing-field-initializers',
  language: 'c',
)
source_args = ['-Wconversion', '-Wshadow', '-Wvla']
includes = include_directories('.', 'include')

engine_deps = [
  dependency('liburing'), dependency('zlib'), dependency('threads'), cc.find_library('m'),
]
libdeflate = dependency('libdeflate', required: get_option('libdeflate'))
if libdeflate.found()
  engine_deps += declare_dependency(dependencies: libdeflate, compile_args: '-DHAVE_LIBDEFLATE')
endif

# Each folder adds to these. The engine is what is installed as the library; the toolkit is what
# only the command and the tests link.
engine_sources = []
toolkit_sources = []
toolkit_deps = []
command_sources = []

subdir('base')
subdir('wal')
subdir('buffer')
subdir('btree')
subdir('txn')
subdir('restart')
subdir('db')

libredoubt = both_libraries('redoubt', engine_sources,
  c_args: source_args,
  include_directories: includes,
  dependencies: engine_deps,
  gnu_symbol_visibility: 'hidden',
  version: meson.project_version(),
  install: true,
)
redoubt_dep = declare_dependency(
  link_with: libredoubt.get_shared_lib(),
  include_directories: include_directories('include'),
)
install_subdir('include/redoubt', install_dir: get_option('includedir'))

libpq = dependency('libpq', required: get_option('postgres'))
if libpq.found()
  libredoubt_postgres = both_libraries('redoubt-postgres', postgres_sources, 'base/error.c',
    c_args: source_args,
    include_directories: includes,
    dependencies: [libpq, redoubt_dep, dependency('threads')],
    gnu_symbol_visibility: 'hidden',
    version: meson.project_version(),
    install: true,
  )
endif

subdir('verify')
subdir('fault-inject')
subdir('tools')

# The second build of the engine, with its failpoints.
toolkit_deps += declare_dependency(
  dependencies: engine_deps + dependency('libfiu'),
  compile_args: '-DFIU_ENABLE=1',
  include_directories: includes,
)
toolkit = static_library('toolkit', engine_sources, toolkit_sources,
  c_args: source_args,
  dependencies: toolkit_deps,
)
toolkit_dep = declare_dependency(link_with: toolkit, dependencies: toolkit_deps)

redoubt = executable('redoubt', command_sources,
  c_args: source_args,
  dependencies: toolkit_dep,
  install: true,
)

subdir('bench/history')
if not get_option('bench').disabled()
  subdir('bench')
endif

if get_option('tests')
  subdir('tests')
endif
