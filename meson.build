project(
  'sipauthd',
  'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized', 'b_pie=true'],
)

cc = meson.get_compiler('c')

add_project_arguments(
  '-D_GNU_SOURCE',
  cc.get_supported_arguments('-fstack-protector-strong', '-fstack-clash-protection', '-fno-plt'),
  language: 'c',
)
add_project_link_arguments(
  cc.get_supported_link_arguments('-Wl,-z,relro', '-Wl,-z,now'),
  language: 'c',
)
if get_option('optimization') != '0' and get_option('b_sanitize') == 'none'
  add_project_arguments('-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2', language: 'c')
endif

# For the product's own source; the tests get only warning_level.
strict_warnings = [
  '-Wconversion',
  '-Wformat=2',
  '-Wmissing-prototypes',
  '-Wshadow',
  '-Wstrict-prototypes',
  '-Wvla',
  '-Wwrite-strings',
]

subdir('lib')
subdir('db')
subdir('daemon')
subdir('systemd')
subdir('docs/man')
subdir('completions')
if get_option('tests')
  subdir('tests/unit')
  subdir('tests/fuzz')
  subdir('tests/bench')
endif
