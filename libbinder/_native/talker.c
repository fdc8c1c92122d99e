#include "talker.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "wire.h"

struct talker {
	struct channel *channel;
	bool handles_signals, looks;
	size_t naps;
	struct binder_write_read transfer;
	char *output;
	size_t output_room;
	char input[TALKER_READ_SIZE];
};

/* At exit, Python ends our daemon threads with pthread_exit. glibc needs this library for that, and
 * aborts if the process has no descriptor left to open it with. */
__attribute__((constructor)) static void load_unwinder(void)
{
	dlopen("libgcc_s.so.1", RTLD_LAZY);
}

struct talker *talker_new(struct channel *channel, bool handles_signals)
{
	struct talker *talker = calloc(1, sizeof *talker);

	if (talker) {
		talker->channel = channel;
		talker->handles_signals = handles_signals;
	}
	return talker;
}

void talker_free(struct talker *talker)
{
	free(talker->output);
	free(talker);
}

char *talker_input(struct talker *talker)
{
	return talker->input;
}

int talker_talk(struct talker *talker, const char *commands, size_t size, const char *data,
		const char *offsets, enum talker_read read, double deadline)
{
	uint64_t pointers[] = { (uintptr_t)data, (uintptr_t)offsets };

	talker->transfer = (struct binder_write_read){ .read_buffer = (uintptr_t)talker->input };
	if (data && size < sizeof pointers)
		return -EINVAL;
	if (size > talker->output_room) {
		char *larger = realloc(talker->output, 2 * size);

		if (!larger)
			return -ENOMEM;
		talker->output = larger;
		talker->output_room = 2 * size;
	}
	if (size)
		memcpy(talker->output, commands, size);
	if (data)
		memcpy(talker->output + size - sizeof pointers, pointers, sizeof pointers);
	talker->transfer.write_buffer = (uintptr_t)talker->output;
	talker->transfer.write_size = size;
	talker->transfer.read_size = read == TALKER_WRITE ? 0 : sizeof talker->input;
	talker->looks = read == TALKER_LOOK;
	talker->naps = 0;
	return talker_resume(talker, deadline);
}

int talker_resume(struct talker *talker, double deadline)
{
	static const double nap_seconds[] = { 0.05, 0.25 };
	double until = deadline;

	if (talker->handles_signals && talker->naps < sizeof nap_seconds / sizeof *nap_seconds) {
		until = wire_now() + nap_seconds[talker->naps];
		until = deadline && deadline < until ? deadline : until;
	}
	int error = channel_write_read(talker->channel, &talker->transfer, talker->looks, until);

	if (error == -ETIMEDOUT && until != deadline) {
		talker->naps++;
		return -EINTR;
	}
	return error && error != -EAGAIN ? error : (int)talker->transfer.read_consumed;
}

int talker_interrupt(struct talker *talker, double deadline)
{
	int error = channel_drop_unless_transfer(talker->channel, deadline);

	if (error)
		return error;
	if (channel_is_waiting(talker->channel)) {
		channel_cancel(talker->channel);
		int result = talker_resume(talker, deadline);

		if (result < 0 && (result != -EINTR || channel_is_waiting(talker->channel)))
			return result;
	}
	return (int)talker->transfer.read_consumed;
}
