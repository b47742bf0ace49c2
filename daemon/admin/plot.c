/* Requests and refusals in each of the last periods, as bars. */
#include "admin/state.h"

enum {
    BAR = 6,
    LEFT = 56,
    TOP = 12,
    HEIGHT = 120,
    WIDTH = BAR * TRAFFIC_PERIODS,
    LABEL_EVERY_S = 300
};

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

static void write_bar(struct writer *out, const char *class, size_t age, uint64_t count,
                      uint64_t top)
{
    uint64_t height = ((count < top ? count : top) * HEIGHT + top - 1) / top;

    if (count == 0)
        return;
    write_literal(out, "<rect class=");
    write_string(out, class);
    write_attribute(out, "x", LEFT + WIDTH - BAR * (age + 1));
    write_attribute(out, "y", TOP + HEIGHT - height);
    write_attribute(out, "width", BAR - 1);
    write_attribute(out, "height", height);
    write_literal(out, "><title>");
    write_number(out, count);
    write_char(out, ' ');
    write_string(out, class);
    write_literal(out, "</title></rect>");
}

static void open_label(struct writer *out, uint64_t x, uint64_t y)
{
    write_literal(out, "<text text-anchor=end");
    write_attribute(out, "x", x);
    write_attribute(out, "y", y);
    write_char(out, '>');
}

static void write_axes(struct writer *out, uint64_t top)
{
    for (uint64_t halves = 0; halves <= 2; halves++) {
        uint64_t y = TOP + HEIGHT - halves * HEIGHT / 2;

        write_literal(out, "<line");
        write_attribute(out, "x1", LEFT);
        write_attribute(out, "x2", LEFT + WIDTH);
        write_attribute(out, "y1", y);
        write_attribute(out, "y2", y);
        write_literal(out, "></line>");
        open_label(out, LEFT - 8, y + 4);
        write_number(out, halves * top / 2);
        write_literal(out, "</text>");
    }
    for (uint64_t ago = 0; ago < (uint64_t)TRAFFIC_PERIODS * TRAFFIC_PERIOD_S;
         ago += LABEL_EVERY_S) {
        open_label(out, LEFT + WIDTH - ago / TRAFFIC_PERIOD_S * BAR, TOP + HEIGHT + 18);
        if (ago > 0)
            write_number(out, ago / 60);
        write_string(out, ago > 0 ? " min ago</text>" : "now</text>");
    }
}

void write_traffic_plot(struct writer *out, const struct stats *stats)
{
    uint64_t top = axis_top(stats);

    write_literal(out, "<svg role=img aria-label=\"Recent traffic\" viewBox=\"0 0 ");
    write_number(out, LEFT + WIDTH + 4);
    write_char(out, ' ');
    write_number(out, TOP + HEIGHT + 24);
    write_literal(out, "\">");
    write_axes(out, top);
    for (size_t age = 0; age < TRAFFIC_PERIODS; age++) {
        struct traffic traffic = stats_traffic(stats, age);

        write_bar(out, "requests", age, traffic.requests, top);
        write_bar(out, "refusals", age, traffic.refusals, top);
    }
    write_literal(out, "</svg>\n");
}
