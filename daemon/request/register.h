/* The stages that only a REGISTER has. */
#ifndef REQUEST_REGISTER_H
#define REQUEST_REGISTER_H

#include "request/request.h"

stage check_register_domain;
/* For our own registrar. A PBX judges Require and Path by itself. */
stage check_register_extensions;
/* Waits until the new bindings are stored. */
stage store_registration;
stage answer_registration;

#endif
