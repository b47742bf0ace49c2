/* The `sim` format: a card vendor's list of IMSIs and their keys. The IMSI is the name. */
#include "ctl/import/sheet.h"
#include "text/encoding.h"
#include "text/reader.h"

enum { IMSI_DIGITS = 15, SQN_SIZE = 6 };

static column_set choose_columns(column_set titled)
{
    if (!has_all(titled, WITH(IMSI) | WITH(K)))
        return 0;
    return titled & (WITH(IMSI) | WITH(K) | WITH(OP) | WITH(OPC) | WITH(AMF) | WITH(SQN));
}

/* A few networks have 14 digits. Their country codes start with 2 to 7 (ITU-T E.212). */
static bool check_imsi(slice imsi, struct error *error)
{
    uint64_t number;

    if (!slice_to_number(imsi, &number) || imsi.len > IMSI_DIGITS)
        return fail(error, "the IMSI must be 15 digits");
    if (imsi.len == IMSI_DIGITS ||
        (imsi.len == IMSI_DIGITS - 1 && imsi.ptr[0] >= '2' && imsi.ptr[0] <= '7'))
        return true;
    return fail(error,
                "the IMSI has %zu digits, not 15; if a spreadsheet has dropped its leading zeros, "
                "format its column as text, and fill it again from the original",
                imsi.len);
}

/* Vendors write all 48 bits in hex, which shows in a leading zero or a letter. */
static slice decimal_sqn(slice sqn, struct writer *space)
{
    uint8_t bytes[SQN_SIZE];
    uint64_t number;

    if (sqn.len == 0)
        return SLICE_ABSENT;
    if (!hex_decode(sqn, bytes, sizeof(bytes)) ||
        (sqn.ptr[0] != '0' && slice_to_number(sqn, &number)))
        return sqn;
    write_number(space, big_endian_at(bytes, sizeof(bytes)));
    return writer_text(space);
}

static bool take_row(const struct sheet_row *row, void *context, struct error *error)
{
    const slice *cells = row->cells;
    struct import_entry entry = {.place = row->place};
    char sqn[sizeof("281474976710655")];

    (void)context;
    if ((row->columns & (WITH(OP) | WITH(OPC))) == 0)
        return fail(error, "%s: the header has no column OPC or OP", row->place.file);
    if (!sheet_check_name(row, cells[COLUMN_IMSI], error) || !check_imsi(cells[COLUMN_IMSI], error))
        return import_reject(row->source, &entry, error);
    entry.name = cells[COLUMN_IMSI];
    entry.sim = (struct sim_text){
        .k = cells[COLUMN_K],
        .op = cells[COLUMN_OPC].len == 0 ? cells[COLUMN_OP] : SLICE_ABSENT,
        .opc = cells[COLUMN_OPC],
        .amf = cells[COLUMN_AMF].len > 0 ? cells[COLUMN_AMF] : SLICE_ABSENT,
        .sqn = decimal_sqn(cells[COLUMN_SQN], &WRITER_ON(sqn)),
    };
    return import_take(row->source, &entry, error);
}

static const struct sheet_kind SIM_SHEET = {
    .choose = choose_columns,
    .take = take_row,
    .header_needed = "the columns IMSI, Ki and OPC (or OP)",
    .splits_at_spaces = true,
};

/* A table that names its accounts itself is `csv`, even if someone has added their IMSIs. */
static bool recognise_sim(const struct import_sample *sample)
{
    column_set titled = sheet_header(&SIM_SHEET, sample->text);

    return titled != 0 && (titled & WITH(USERNAME)) == 0;
}

static bool read_sim(const struct import_source *source, struct error *error)
{
    return sheet_read(&SIM_SHEET, source, NULL, error);
}

const struct import_format SIM_FORMAT = {"sim", "A list of SIM cards with IMSI, Ki and OPC or OP",
                                         recognise_sim, read_sim};
