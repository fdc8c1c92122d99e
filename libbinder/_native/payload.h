/* Gathers what a transaction points at, as the kernel would copy it from user memory. */
#ifndef BINDER_PAYLOAD_H
#define BINDER_PAYLOAD_H

#include <linux/android/binder.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Copy between our memory and the caller's. If `guarded`, a bad address gives false instead of
 * a crash, at the price of a system call. */
bool copy_from_caller(void *to, uint64_t from, size_t size, bool guarded);
bool copy_to_caller(uint64_t to, const void *from, size_t size, bool guarded);

/* Whether a BC_ word is followed by a binder_transaction_data. */
bool command_has_payload(uint32_t command);

/* Data, offsets and extra buffers, each rounded up to 8; SIZE_MAX if that is absurd. */
size_t payload_size(const struct binder_transaction_data_sg *transaction);

/* Lays the payload out at `to` as it will lie in the receive area, and sends the descriptors
 * that it names on `socket`. Returns 0, -EFAULT for unreadable memory, or wire_offer's error:
 * binderd judges everything else. */
int payload_gather(char *to, const struct binder_transaction_data_sg *transaction, int socket,
		   bool guarded);

#endif
