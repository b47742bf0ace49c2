/* Requests and refusals in each of the last periods, as bars. */
#include "admin/state.h"

enum { LEFT = 56, TOP = 12, HEIGHT = 120, WIDTH = 6 * TRAFFIC_PERIODS, TICK = 4 };

struct span {
    size_t periods;
    size_t label_every; /* periods */
};

/* Five minutes while they hold all that there is, so that a new daemon's plot is not empty. */
static struct span choose_span(const struct stats *stats)
{
    const struct span recent = {300 / TRAFFIC_PERIOD_S, 60 / TRAFFIC_PERIOD_S};

    for (size_t age = recent.periods; age < TRAFFIC_PERIODS; age++) {
        if (stats_traffic(stats, age).requests > 0)
            return (struct span){TRAFFIC_PERIODS, recent.periods};
    }
    return recent;
}

/* The next of 2, 4, 10, 20, 40, 100 and so on, so that half of it is a round number too. */
static uint64_t axis_top(const struct stats *stats)
{
    uint64_t most = 0;

    for (size_t age = 0; age < TRAFFIC_PERIODS; age++) {
        if (stats_traffic(stats, age).requests > most)
            most = stats_traffic(stats, age).requests;
    }
    for (uint64_t power = 1;; power *= 10) {
        if (most <= 2 * power)
            return 2 * power;
        if (most <= 4 * power)
            return 4 * power;
        if (most <= 10 * power)
            return 10 * power;
    }
}

static void write_attribute(struct writer *out, const char *name, uint64_t value)
{
    write_char(out, ' ');
    write_string(out, name);
    write_literal(out, "=\"");
    write_number(out, value);
    write_char(out, '"');
}

static void write_bar(struct writer *out, const char *class, size_t age, uint64_t width,
                      uint64_t count, uint64_t top)
{
    uint64_t height = ((count < top ? count : top) * HEIGHT + top - 1) / top;

    if (count == 0)
        return;
    write_literal(out, "<rect class=");
    write_string(out, class);
    write_attribute(out, "x", LEFT + WIDTH - width * (age + 1));
    write_attribute(out, "y", TOP + HEIGHT - height);
    write_attribute(out, "width", width - 1);
    write_attribute(out, "height", height);
    write_literal(out, "><title>");
    write_number(out, count);
    write_char(out, ' ');
    write_string(out, class);
    write_literal(out, "</title></rect>");
}

static void write_line(struct writer *out, uint64_t x, uint64_t y, uint64_t right, uint64_t down)
{
    write_literal(out, "<line");
    write_attribute(out, "x1", x);
    write_attribute(out, "y1", y);
    write_attribute(out, "x2", x + right);
    write_attribute(out, "y2", y + down);
    write_literal(out, "></line>");
}

static void open_label(struct writer *out, const char *anchor, uint64_t x, uint64_t y)
{
    write_literal(out, "<text text-anchor=");
    write_string(out, anchor);
    write_attribute(out, "x", x);
    write_attribute(out, "y", y);
    write_char(out, '>');
}

static void write_axes(struct writer *out, struct span span, uint64_t top)
{
    for (uint64_t halves = 0; halves <= 2; halves++) {
        uint64_t y = TOP + HEIGHT - halves * HEIGHT / 2;

        write_line(out, LEFT, y, WIDTH, 0);
        open_label(out, "end", LEFT - 8, y + 4);
        write_number(out, halves * top / 2);
        write_literal(out, "</text>");
    }
    for (size_t age = 0; age < span.periods; age += span.label_every) {
        uint64_t x = LEFT + WIDTH - age * WIDTH / span.periods;

        write_line(out, x, TOP + HEIGHT, 0, TICK);
        open_label(out, age > 0 ? "middle" : "end", x, TOP + HEIGHT + 18);
        if (age > 0)
            write_number(out, age * TRAFFIC_PERIOD_S / 60);
        write_string(out, age > 0 ? " min ago</text>" : "now</text>");
    }
}

void write_traffic_plot(struct writer *out, const struct stats *stats)
{
    struct span span = choose_span(stats);
    uint64_t top = axis_top(stats);

    write_literal(out, "<svg role=img aria-label=\"Recent traffic\" viewBox=\"0 0 ");
    write_number(out, LEFT + WIDTH + 4);
    write_char(out, ' ');
    write_number(out, TOP + HEIGHT + 24);
    write_literal(out, "\">");
    write_axes(out, span, top);
    for (size_t age = 0; age < span.periods; age++) {
        struct traffic traffic = stats_traffic(stats, age);

        write_bar(out, "requests", age, WIDTH / span.periods, traffic.requests, top);
        write_bar(out, "refusals", age, WIDTH / span.periods, traffic.refusals, top);
    }
    write_literal(out, "</svg>\n");
}
