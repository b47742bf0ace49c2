# For each target, how many mutations the ordinary tests check.
mutation_counts = {
  'auth': 4000,
  'import': 1000,
  'message': 8000,
  'record': 5000,
  'requests': 150,
  'stream': 2000,
  'uri': 5000,
}
more_sources = {'requests': files('large_blocks.c', 'stage.c')}
more_deps = {
  'requests': declare_dependency(
    link_args: '-Wl,--wrap=calloc,--wrap=free,--wrap=pages_new,--wrap=pages_free',
  ),
  'import': declare_dependency(
    dependencies: ctl_deps,
    link_args: [
      '-Wl,--wrap=import_take,--wrap=import_reject,--wrap=import_pass_over',
      '-Wl,--wrap=include_find,--wrap=user_file_open',
      '-Wl,--wrap=print_warning',
    ],
  ),
}

drivers = {}
foreach driver : ['libfuzzer', 'replay']
  drivers += {
    driver: static_library(
      'fuzz-' + driver,
      driver + '.c',
      c_args: '-DFUZZ_ROOT="@0@"'.format(meson.current_source_dir()),
      dependencies: daemon_test_dep,
    ),
  }
endforeach

# tests/fuzz/run configures such a build.
has_libfuzzer = '-fsanitize=fuzzer-no-link' in get_option('c_args')

foreach name, count : mutation_counts
  program = executable(
    'fuzz_' + name,
    'fuzz_' + name + '.c',
    more_sources.get(name, []),
    link_whole: drivers[has_libfuzzer ? 'libfuzzer' : 'replay'],
    link_args: has_libfuzzer ? ['-fsanitize=fuzzer'] : [],
    dependencies: [daemon_test_dep, more_deps.get(name, [])],
  )
  if not has_libfuzzer
    test(
      'fuzz_' + name,
      program,
      args: [name, count.to_string()],
      suite: 'fuzz',
      env: {'UBSAN_OPTIONS': 'halt_on_error=1'},
    )
  endif
endforeach
