/* A process's connection to binderd: the counterpart of opening the device.
 * Functions return a negative errno when they fail. Deadlines are as in wire.h.
 */
#ifndef BINDER_CONNECTION_H
#define BINDER_CONNECTION_H

#include <stddef.h>
#include <stdint.h>

/* cffi: begin */
struct greeting {
	uint32_t max_area_size;
	uint32_t strict;
};

/* What binderd said to this thread's last request: why it refused, or in a greeting its dialect. */
const char *connection_words(void);

/* Connects, and returns the socket. `owner` is set to binderd's uid: check it before going on. */
int connection_open(const char *path, uint32_t *owner);

/* Asks to become a process on the bus, with HELLO_ flags. Then await the answer. */
int connection_greet(int connection, uint32_t flags, uint32_t user_namespace);
int connection_await_greeting(int connection, struct greeting *greeting, double deadline);

/* Returns a new thread's socket. Any number of threads may ask at once: the answers are all
 * alike, so it does not matter who takes which. */
int connection_new_thread(int connection, double deadline);
/* The same in two steps, of which the second gives way to a signal. */
int connection_ask_for_thread(int connection);
int connection_await_thread(int connection, double deadline);

/* Makes binderd drop the process, even if a copy of the socket is still open somewhere. */
void connection_shut_down(int connection);
/* cffi: end */

#endif
