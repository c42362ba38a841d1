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

# libredoubt-postgres is apart, so that only those who want it need libpq.
libpq = dependency('libpq', required: get_option('postgres').disable_auto_if(meson.is_subproject()))
libraries = {
  'redoubt': {
    'description': 'Embeddable transactional store with ARIES recovery',
    'sources': engine_sources,
    'dependencies': engine_deps,
  },
}
if libpq.found()
  libraries += {
    'redoubt-postgres': {
      'description': 'PostgreSQL as a participant in the two-phase commit of libredoubt',
      'sources': postgres_sources + files('base/error.c'),
      'dependencies': [dependency('threads')],
      'public': [libpq],
    },
  }
endif

pkgconfig = import('pkgconfig')
objcopy = find_program('objcopy')
link_partly = cc.cmd_array() + ['-r', '-nostdlib']
foreach argument : get_option('c_link_args')
  if argument.startswith('-m') or argument.startswith('--target=')
    link_partly += argument
  endif
endforeach

library_targets = []
foreach name, library : libraries
  public = library.get('public', [])
  is_engine = name == 'redoubt'

  # Without LTO, since objcopy cannot change the symbols of intermediate code.
  objects = static_library(name + '-objects', library['sources'],
    c_args: source_args + '-fno-lto',
    include_directories: includes,
    dependencies: library['dependencies'] + public,
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
  shared = shared_library(name,
    link_whole: objects,
    dependencies: library['dependencies'] + public + (is_engine ? [] : redoubt_dep),
    version: meson.project_version(),
    install: true,
  )

  # Visibility means nothing in an archive, where wal_open would clash with a user's. So the archive
  # holds one object, in which the hidden names are made local. Section groups must go with them,
  # or the user's linker could discard a group that only this object can name.
  joined = custom_target(name + '-joined',
    input: objects,
    output: name + '-joined.o',
    command: [link_partly, '-o', '@OUTPUT@',
      '-Wl,--whole-archive', '@INPUT@', '-Wl,--no-whole-archive'],
  )
  sealed = custom_target(name + '-sealed',
    input: joined,
    output: name + '-sealed.o',
    command: [objcopy, '--localize-hidden', '--remove-section=.group', '@INPUT@', '@OUTPUT@'],
  )
  static = static_library(name, sealed, pic: true, install: true)
  library_targets += [shared, static]

  pkgconfig.generate(
    name: name,
    description: library['description'],
    libraries: ['-L${libdir}', '-l' + name],
    libraries_private: library['dependencies'],
    requires: (is_engine ? [] : ['redoubt']) + public,
  )
  wants_static = get_option('default_library') == 'static'
  usage = declare_dependency(
    link_with: wants_static ? static : shared,
    include_directories: include_directories('include'),
    dependencies: public + (is_engine ? [] : redoubt_dep)
      + (wants_static ? library['dependencies'] : []),
  )
  meson.override_dependency(name, usage)
  if is_engine
    redoubt_dep = usage
  endif
endforeach

install_subdir('include/redoubt',
  install_dir: get_option('includedir'),
  exclude_files: libpq.found() ? [] : ['postgres.h'],
)
install_man('man/redoubt.3')

# A subproject stops here, unless it is asked for more. The tests need the command.
wants_command = get_option('tests') == 'true' or get_option('command') == 'true'
if not wants_command and (get_option('command') == 'false' or meson.is_subproject())
  subdir_done()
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

redoubt = executable('redoubt', 'tools/main.c', command_sources,
  c_args: source_args,
  dependencies: toolkit_dep,
  install: true,
)
meson.override_find_program('redoubt', redoubt)
subdir('tools/manual')

subdir('bench/history')
if not get_option('bench').disabled()
  subdir('bench')
endif

if get_option('tests') == 'true'
  subdir('tests')
elif get_option('tests') == 'auto' and not meson.is_subproject()
  if dependency('check', required: false).found()
    subdir('tests')
  else
    warning('Check is not installed, so `meson test` has no tests to run')
  endif
endif
