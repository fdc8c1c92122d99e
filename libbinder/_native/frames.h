/* The frames that stand in for system calls on /dev/binder. docs/internals/protocol.md describes them, and
 * binderd takes its numbers from this file. A frame is one SOCK_SEQPACKET message.
 */
#ifndef BINDER_FRAMES_H
#define BINDER_FRAMES_H

#include <stdint.h>

/* cffi: begin */
struct frame_header {
	uint32_t kind;
	uint32_t flags;
	uint32_t first;
	uint32_t second;
};

enum {
	FRAME_VERSION = 3,

	/* To binderd, on a connection. */
	FRAME_HELLO = 1,      /* first: version; second: the inode of its user namespace */
	FRAME_NEW_THREAD = 2, /* answered with a socket */
	FRAME_QUERY = 3,      /* first: version; body: its name; answered with a descriptor */

	/* To binderd, on a thread's socket. */
	FRAME_WRITE_READ = 4, /* first: write size; second: read size; body: commands, payload */
	FRAME_IOCTL = 5,      /* first: request; body: its argument */
	FRAME_MAP = 6,        /* first: size; body: address; answered with a memfd */
	FRAME_POLL = 7,       /* answered when the thread has work */
	FRAME_FILES = 8,      /* body: the sender's numbers for the descriptors; not answered */
	FRAME_CANCEL = 9,     /* makes a waiting request end with EINTR; not answered */
	FRAME_INSTALLED = 10, /* body: the receiver's numbers, or nothing if it had no room */
	FRAME_LABEL = 13,     /* first: the thread's id, for tools; not answered */
	FRAME_OVERFLOW = 14,  /* answered with the memfd of the process's overflow area */
	FRAME_POST = 15,      /* body: commands with no transaction; not answered */

	/* From binderd. */
	FRAME_RESULT = 11, /* flags: errno; first: a value; second: descriptors to close */
	FRAME_INSTALL = 12, /* first: how many descriptors came with it; 0 only asks for an answer */
	FRAME_KNOCK = 16,   /* there is work to read; not asked for */

	HELLO_EXTENSIONS = 1,
	HELLO_LANES = 2,

	CANCEL_UNWINDS = 1, /* then it does as BC_UNWIND; first: that command's argument */

	WRITE_READ_NONBLOCK = 1,
	WRITE_READ_NO_PAYLOAD = 2,  /* it was unreadable, unsendable or larger than any receive area */
	WRITE_READ_STAGED = 4,      /* it is in the memfd that came with the frame */
	WRITE_READ_ERRNO_SHIFT = 8, /* the flags from here up say why it was unsendable */

	FRAME_PATIENCE_SECONDS = 5, /* for how long either end tries to send a frame */

	FRAME_MAX_COMMANDS = 16384,
	FRAME_MAX_INLINE_PAYLOAD = 32768,
	FRAME_MAX_READ = 16384,
	FRAME_MAX_FILES = 253, /* Linux's limit for one message */
	FRAME_MAX_CLOSED = 8192,
	FRAME_MAX_SIZE = 49168,
	TRANSACTION_MAX_FILES = 8192
};
/* cffi: end */

#endif
