<?xml version="1.0" encoding="UTF-8"?>
<!-- It sends no User-Agent, so that the daemon has to know SIPp by its branch. -->
<scenario name="register">
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Call-ID: [call_id]
    CSeq: [cseq] REGISTER
    To: <sip:[service]@[remote_ip]>
    From: <sip:[service]@[remote_ip]>;tag=[pid]
    Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>;expires=900
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Call-ID: [call_id]
    CSeq: [cseq] REGISTER
    To: <sip:[service]@[remote_ip]>
    From: <sip:[service]@[remote_ip]>;tag=[pid]
    Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>;expires=900
    [authentication]
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
