/* The intake's state, and the order in which its work is served. The caller holds the lock. */
#ifndef BINDER_QUEUES_H
#define BINDER_QUEUES_H

#include "intake.h"

/* A calling process. */
struct client {
	struct client *next;
	uint64_t id, last_served;
	size_t lanes;
};

/* A call that has been read, or a token that waits for a turn. */
struct item {
	struct item *next;
	struct served *lane; /* NULL for a token */
	struct lane_message message;
	uint32_t uid, length, file_count;
	int files[LANE_MAX_FILES + 1];
	char body[];
};

struct items {
	struct item *first, *last;
};

struct served {
	struct served *next, *next_ready;
	struct lane *lane;
	struct client *client;
	uint64_t serial;
	enum side side;
	bool waits;
	bool readable; /* its socket may have a datagram */
	bool ended;    /* nothing more will be read */
	bool ready;    /* it is in its side's list, since `since` */
	double since;
	struct items calls; /* the two-way ones */
	uint64_t weight;    /* of the calls that were read and are not finished */
	uint32_t file_count;
	uint64_t oneways_read;
	double last_sent;
	/* See holds.h. */
	const void *holder;
	double held_until;
};

/* An object that has oneway calls. */
struct turn {
	struct turn *next;
	uint64_t name;
	bool taken;
	double since;
	struct items waiting;
};

struct queues {
	struct served *lanes, *ready[2];
	struct client *clients, binderd;
	struct turn *turns;
	struct items unsorted; /* oneway calls that an unread one may yet precede */
	double knocked;        /* when binderd did, or 0 */
	uint64_t served;
	struct inbox scratch;
};

/* What to serve next: a lane, a turn, or else the knock. `since` is 0 if there is nothing. */
struct choice {
	struct client *client;
	double since;
	struct served *lane;
	struct turn *turn;
};

struct choice queues_choose(struct queues *queues, enum side side);

struct served *queues_add_lane(struct queues *queues, struct lane *lane, uint64_t client);
void queues_remove_lane(struct queues *queues, struct served *lane);
/* Puts the lane in its side's list, or takes it out, as its state requires. */
void queues_review(struct queues *queues, struct served *lane);
/* Reads one datagram, and says whether there was one. */
bool queues_read(struct queues *queues, struct served *lane);
/* Gives each oneway call that was sent before now its place in its object's queue. */
void queues_sort_oneways(struct queues *queues);

/* NULL if memory has run out. */
struct turn *queues_turn(struct queues *queues, uint64_t name);
void queues_end_turn(struct queues *queues, uint64_t name);
void queues_free(struct queues *queues);

void items_append(struct items *items, struct item *item);
struct item *items_pop(struct items *items);

static inline uint32_t item_weight(const struct item *item)
{
	return item->length + LANE_OVERHEAD;
}

#endif
