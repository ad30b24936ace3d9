/* An RTL2832 dongle, as far as librtlsdr can tell. Loaded with LD_PRELOAD in place of libusb.
 *
 * USB_SAMPLES  file of cu8 to play at 2.4 MS/s; mid-scale follows it
 * USB_FAULT    none, denied, busy, kernel, fc0013, unlocked, warm, v4, lite, unplug or silent
 * USB_IF_GAIN  file that holds the R820T's IF gain register
 * USB_LOG      file that gets a line whenever the bias tee is switched
 */
#include <libusb-1.0/libusb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define STANDBY 0x35

static struct libusb_transfer *pending[256];
static int cancelled[256], first, count, gpio, ended, divider, low_band_visits;
static double due;
static FILE *samples;
static char dongle;

static int fault(const char *name) {
    const char *set = getenv("USB_FAULT");
    return set && !strcmp(set, name);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

int libusb_init(libusb_context **context) { if (context) *context = (void *)&dongle; return 0; }
void libusb_exit(libusb_context *context) {}
void libusb_free_device_list(libusb_device **list, int unref) {}
void libusb_close(libusb_device_handle *handle) {}
libusb_device *libusb_get_device(libusb_device_handle *handle) { return (void *)&dongle; }
int libusb_release_interface(libusb_device_handle *handle, int number) { return 0; }
int libusb_reset_device(libusb_device_handle *handle) { return 0; }
int libusb_kernel_driver_active(libusb_device_handle *handle, int number) { return fault("kernel"); }
int libusb_detach_kernel_driver(libusb_device_handle *handle, int number) { return LIBUSB_ERROR_ACCESS; }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *handle, size_t size) { return NULL; }

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    static libusb_device *devices[] = {(void *)&dongle, NULL};
    *list = devices + fault("none");
    return !fault("none");
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *out) {
    *out = (struct libusb_device_descriptor){
        .idVendor = 0x0bda, .idProduct = 0x2838, .iManufacturer = 1, .iProduct = 2, .iSerialNumber = 3};
    return 0;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (fault("denied")) return LIBUSB_ERROR_ACCESS;
    *handle = (void *)&dongle;
    return 0;
}

int libusb_claim_interface(libusb_device_handle *handle, int number) {
    return fault("busy") || fault("kernel") ? LIBUSB_ERROR_BUSY : 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *out, int size) {
    const char *strings[] = {"", "Realtek", "RTL2838UHIDIR", "00000042"};
    if (fault("v4")) strings[2] = "Blog V4";
    if (fault("lite")) strings[2] = "Blog V4L";
    return snprintf((char *)out, size, "%s", strings[index & 3]);
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t address,
                            uint16_t index, unsigned char *data, uint16_t size, unsigned int timeout) {
    int is_tuner = index >> 8 == 6, is_gpio = index >> 8 == 2 && address == 0x3001;
    if (!(type & LIBUSB_ENDPOINT_IN) && is_tuner && size == 2 && data[0] == 0x0c && data[1] != STANDBY && getenv("USB_IF_GAIN")) {
        FILE *file = fopen(getenv("USB_IF_GAIN"), "w");
        fprintf(file, "%d", data[1]), fclose(file);
    }
    if (type & LIBUSB_ENDPOINT_IN) {
        /* A divider of zero is the top octave, where a warm R820T fails until tuned away and back. */
        int unlocked = divider == 0 && (fault("unlocked") || (fault("warm") && low_band_visits < 1));
        unsigned char r820t[] = {0x69, 0, unlocked ? 0 : 0x02, 0, 0x04};
        memset(data, 0, size);
        if (is_tuner && address == 0x34 && !fault("fc0013")) memcpy(data, r820t, size < 5 ? size : 5);
        if (is_tuner && address == 0xc6 && fault("fc0013")) data[0] = 0xa3;
        if (is_gpio) data[0] = gpio;
    } else if (is_tuner && address == 0x34 && size > 1 && data[0] <= 0x10 && data[0] + size - 1 > 0x10) {
        static int was_high;
        divider = data[0x11 - data[0]] >> 5;
        low_band_visits += was_high && divider;
        was_high = !divider;
    } else if (is_gpio) {
        FILE *log = (gpio ^ data[0]) & 1 && getenv("USB_LOG") ? fopen(getenv("USB_LOG"), "a") : NULL;
        gpio = data[0];
        if (log) fprintf(log, "bias %s\n", gpio & 1 ? "on" : "off"), fclose(log);
    }
    return size;
}

struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }
void libusb_free_transfer(struct libusb_transfer *transfer) { free(transfer); }

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    int slot = (first + count++) % 256;
    pending[slot] = transfer, cancelled[slot] = 0;
    return 0;
}

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    for (int n = 0; n < count; n++)
        if (pending[(first + n) % 256] == transfer) return cancelled[(first + n) % 256] = 1, 0;
    return LIBUSB_ERROR_NOT_FOUND;
}

static void complete(enum libusb_transfer_status status) {
    struct libusb_transfer *transfer = pending[first];
    first = (first + 1) % 256, count--;
    transfer->status = status;
    transfer->callback(transfer);
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *timeout, int *completed) {
    if (count && cancelled[first]) {
        while (count && cancelled[first]) complete(LIBUSB_TRANSFER_CANCELLED);
        return 0;
    }
    if (!count || (ended && fault("silent"))) return usleep(10000), 0;
    if (ended && fault("unplug")) return complete(LIBUSB_TRANSFER_NO_DEVICE), 0;
    if (!due) due = now(), samples = getenv("USB_SAMPLES") ? fopen(getenv("USB_SAMPLES"), "rb") : NULL;
    struct libusb_transfer *transfer = pending[first];
    /* What the waiting transfers cannot hold is lost. */
    double held = count * transfer->length / 4.8e6;
    if (now() - due > held + 0.1) due = now() - held;
    due += transfer->length / 4.8e6;
    double early = due - now();
    if (early > 0) usleep(early * 1e6);
    memset(transfer->buffer, 128, transfer->length);
    ended = !samples || fread(transfer->buffer, 1, transfer->length, samples) < (size_t)transfer->length;
    transfer->actual_length = transfer->length;
    return complete(LIBUSB_TRANSFER_COMPLETED), 0;
}
