/* One end of a lane: a socket between a caller and another process. docs/internals/lanes.md has the design.
 *
 * A datagram is one or more messages; one with descriptors is alone in its datagram. The other end
 * is not trusted, and neither is the page that both can write, so nothing here blocks without a
 * bound.
 */
#ifndef BINDER_LANE_H
#define BINDER_LANE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "spin.h"

/* cffi: begin */
enum {
	LANE_MAX_PARCEL = 65536, /* a larger one is staged in a memfd, the last descriptor */
	LANE_MAX_FILES = 16,
	LANE_MAX_DATAGRAM = 65792,
	LANE_SLOTS = 1024, /* two-way calls at once; a tag modulo this is its call's slot */
	/* The most that may be sent and not finished. A call weighs its length and the overhead. */
	LANE_WINDOW = 1048576,
	LANE_OVERHEAD = 256,

	/* A message's flags, besides TF_ONE_WAY and TF_STATUS_CODE. */
	LANE_BRIDGED = 0x8000, /* in a call: TF_BRIDGED */
	LANE_STAGED = 0x10000,
	LANE_ON_LOOP = 0x20000, /* in a reply: the method is an `async def` */
	LANE_FAILURE = 0x40000, /* in a reply: the call could not be read */

	LANE_OPENING = 0,
	LANE_OPEN = 1,
	LANE_SHUT = 2,

	LANE_UNSENT = -1000,  /* the message did not go, and must take another way */
	LANE_REFUSED = -1001, /* nor will any other */
	LANE_ENDED = -1002,   /* nothing more will come */
	LANE_KNOCK = -1003,   /* binderd has something to say */
	LANE_SLOW = -1004,    /* the wait has lasted a while */
	LANE_UNUSUAL = -1005  /* the inbox has something else than one plain reply */
};

/* Then come the parcel, unless it is staged, and the offset of each descriptor as a uint64_t. */
struct lane_message {
	uint32_t size, tail; /* the parcel's two parts; only a staged one has a tail */
	uint32_t code, flags;
	uint64_t files;
	uint64_t name, ticket; /* the object, and the right to call it */
	uint64_t tag;
	uint64_t chain; /* a bit for each process that waits for this call */
	double sent; /* when a oneway call was sent; a two-way call has its deadline here, or 0 */
};

struct lane_server {
	uint64_t tag;
	uint64_t thread; /* 0 for an event loop */
};

/* Both ends and binderd map this. */
struct lane_page {
	uint32_t state;
	uint32_t detour; /* binderd holds oneway calls for the service, so later ones must follow */
	uint64_t sent, oneways_sent;
	uint64_t padding[5]; /* what each end writes has a cache line to itself */
	uint64_t finished, oneways_finished;
	/* By who sent them: the caller, the service. */
	uint64_t files_taken[2], stagings_taken[2];
	/* For tools: the latest oneway call while it runs, and who took each slot's call. */
	uint64_t oneway_thread, oneway_name, oneway_code;
	double oneway_sent;
	struct lane_server servers[1024];
	/* From binderd: the tag of each slot's call, once its caller has stopped waiting. */
	uint64_t given_up[1024];
};

/* Where a thread or a loop receives. Descriptors that are left here are closed by the next use. */
struct inbox {
	int32_t files[17];
	uint32_t file_count;
	uint32_t size, uid;
	/* Set by the intake. A call `repeats` if only its code and its bytes differ from the last. */
	uint32_t lane, weight, unwatched, repeats;
	char bytes[65792];
};

struct lane {
	int fd, pid;
	struct lane_page *page;
	struct spin spin;
	double slow_at;
};

/* Sends a datagram of `calls` calls, of which `oneways` are oneway; replies count as none. Waits for
 * room, briefly, while the service finishes a call every `patience` seconds.
 * Returns 0, LANE_UNSENT or LANE_REFUSED. */
int lane_send(struct lane *lane, const char *bytes, size_t size, int calls, int oneways,
	      const int *files, size_t file_count, double patience);

/* 0 once the inbox has the next datagram, -EAGAIN or LANE_ENDED. */
int lane_receive(struct lane *lane, struct inbox *inbox);

/* Waits for the reply to `tag`. Returns where its parcel ends in the inbox; or LANE_UNUSUAL,
 * LANE_ENDED, LANE_KNOCK if `driver_fd` is readable, LANE_SLOW once, -EINTR or -ETIMEDOUT. */
int lane_wait(struct lane *lane, struct inbox *inbox, uint64_t tag, int driver_fd, double deadline);

/* lane_send for one two-way call with no descriptors, then lane_wait. */
int lane_call(struct lane *lane, struct inbox *inbox, const char *bytes, size_t size, int driver_fd,
	      double deadline);

/* Neither end can send any more. In a forked child, these leave the parent's lane as it is. */
void lane_shut(struct lane *lane);
void lane_close(struct lane *lane);

void inbox_clear(struct inbox *inbox);
/* cffi: end */

/* For the page's words, which another process may change at any moment. */
#define SHARED_LOAD(word) __atomic_load_n(&(word), __ATOMIC_SEQ_CST)
#define SHARED_ADD(word, amount) __atomic_add_fetch(&(word), (amount), __ATOMIC_SEQ_CST)

#endif
