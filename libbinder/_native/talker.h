/* libbinder's send-and-wait: a whole exchange with the driver in one call from Python.
 *
 * The state of the exchange lives here, not in Python, so an exception that a signal handler
 * raises between any two bytecodes cannot lose what the driver said.
 */
#ifndef BINDER_TALKER_H
#define BINDER_TALKER_H

#include "channel.h"

/* cffi: begin */
struct talker;

enum { TALKER_READ_SIZE = 4096 };
/* Whether to read nothing, only the work that is there, or to wait for some. */
enum talker_read { TALKER_WRITE, TALKER_LOOK, TALKER_WAIT };

/* The channel must outlive the talker. NULL if memory has run out.
 *
 * A signal that comes just before a wait does not interrupt it. So on the thread that
 * `handles_signals`, a long wait gives -EINTR a few times early on, and after that sleeps on. */
struct talker *talker_new(struct channel *channel, bool handles_signals);
void talker_free(struct talker *talker);

/* Writes `commands`, then reads. If `data` is not NULL, the commands end
 * with a transaction, whose two pointers are filled in here. Returns the bytes read, or a
 * negative errno. After -EINTR or -ETIMEDOUT, talker_resume goes on. */
int talker_talk(struct talker *talker, const char *commands, size_t size, const char *data,
		const char *offsets, enum talker_read read, double deadline);
int talker_resume(struct talker *talker, double deadline);

/* Ends the last exchange without waiting for work, and returns the bytes that it read. */
int talker_interrupt(struct talker *talker, double deadline);

char *talker_input(struct talker *talker);
/* cffi: end */

#endif
