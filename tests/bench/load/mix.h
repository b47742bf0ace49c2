/* Draws what each exchange is, and whose. The seed fixes the order of kinds. */
#ifndef LOAD_MIX_H
#define LOAD_MIX_H

#include "exchange.h"
#include "options.h"

/* `options` must outlive the mix. */
void mix_init(const struct options *options);

/* A phone does one thing at a time, so its user is taken until mix_release(). */
void mix_draw(struct exchange *exchange);
void mix_release(const struct exchange *exchange);

const char *kind_name(enum kind kind);

#endif
