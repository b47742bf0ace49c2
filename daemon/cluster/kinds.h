/*
 * The messages between nodes. The first byte of a message is its kind. Nodes of several versions
 * mix, so add kinds only to the end.
 */
#ifndef CLUSTER_KINDS_H
#define CLUSTER_KINDS_H

enum bus_kind {
    BUS_SEND,     /* a flow of the recipient's, and a message to send on it */
    BUS_RESPONSE, /* a flow of the sender's, and a response that came on it */
    BUS_CLOSED,   /* a flow of the sender's that could not take a message */
    BUS_GUESS,    /* these three: a flag byte, an IP address as text, a realm and a login */
    BUS_SUCCESS,
    BUS_UNBAN,
    BUS_DIALOG, /* as write_dialog() has it */
};

#endif
