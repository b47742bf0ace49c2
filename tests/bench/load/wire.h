/* One UDP socket that speaks to the daemon from any loopback address, and to nobody else. */
#ifndef LOAD_WIRE_H
#define LOAD_WIRE_H

#include <stdint.h>

/* Both ports are on loopback. Like everything here, it ends the program if it fails. */
void wire_open(unsigned daemon_port, unsigned own_port);

/* Adds to the datagram that is being written. */
void wire_write(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Queues that datagram. Its source is 127.0.0.0 plus the low 24 bits of `host`. */
void wire_send(uint32_t host);
void wire_flush(void);

/* Waits up to `wait_us` for a datagram, and hands over all that have come, each as a string. */
void wire_receive(int64_t wait_us, void (*handle)(const char *message));

#endif
