lib_deps = [
  dependency('libcrypto', version: '>= 3.0.3'),
  dependency('libcrypt'),
  dependency('apr-util-1', include_type: 'system'),
]
lib_includes = include_directories('.', 'include')

# The programs link all of the library; the shared one exports only what include/ declares.
lib_internal = static_library(
  'sipauth-internal',
  files(
    'digest/aka.c',
    'digest/algorithm.c',
    'digest/challenge.c',
    'digest/client.c',
    'digest/client_answer.c',
    'digest/credentials.c',
    'digest/derive.c',
    'digest/digest.c',
    'digest/hasher.c',
    'digest/mac.c',
    'digest/milenage.c',
    'digest/mistakes.c',
    'digest/nonce.c',
    'digest/offer.c',
    'digest/params.c',
    'digest/replay.c',
    'digest/scheme.c',
    'digest/soft_sim.c',
    'sip/fields.c',
    'sip/frame.c',
    'sip/header.c',
    'sip/message.c',
    'sip/outbound.c',
    'sip/request.c',
    'sip/response.c',
    'sip/scan.c',
    'sip/uri.c',
    'text/encoding.c',
    'text/slice.c',
    'text/writer.c',
  ),
  c_args: strict_warnings,
  include_directories: lib_includes,
  dependencies: lib_deps,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
lib_dep = declare_dependency(
  link_with: lib_internal,
  include_directories: lib_includes,
  dependencies: lib_deps,
)

libsipauth = shared_library(
  'sipauth',
  link_whole: lib_internal,
  dependencies: lib_deps,
  version: meson.project_version(),
  install: true,
)
install_subdir('include/sipauth', install_dir: get_option('includedir'))
import('pkgconfig').generate(libsipauth, description: 'Digest authentication for SIP')
