/*
 * What the nodes of a cluster tell each other. The first byte of the news is its kind. Nodes of
 * several versions mix, so add kinds only to the end.
 */
#ifndef CLUSTER_KINDS_H
#define CLUSTER_KINDS_H

enum news_kind {
    NEWS_SEND,     /* a flow of the recipient's, and a message to send on it */
    NEWS_RESPONSE, /* a flow of the sender's, and a response that came on it */
    NEWS_CLOSED,   /* a flow of the sender's that could not take a message */
    NEWS_GUESS,    /* these three: a flag byte, an IP address as text, a realm and a login */
    NEWS_SUCCESS,
    NEWS_PARDON,
};

#endif
