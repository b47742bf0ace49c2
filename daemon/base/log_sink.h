/* Standard error, behind a thread and a fixed queue, so that a stalled reader stalls nothing. */
#ifndef BASE_LOG_SINK_H
#define BASE_LOG_SINK_H

#include "text/slice.h"

/* Before this, and after log_sink_stop(), lines are written directly. */
bool log_sink_start(void);

/* Waits up to a second for the queue to empty. */
void log_sink_stop(void);

/* Copies the line. False if the queue is full. */
bool log_sink_write(slice line);

#endif
