import { Module } from '@nestjs/common';
import { FramedExchange } from '#dispatch/tcp/framed-exchange.js';
import { PollReferences } from '#dispatch/tcp/poll-references.js';

/** Apart from the listeners, because old clients also post these frames over HTTP. */
@Module({ providers: [FramedExchange, PollReferences], exports: [FramedExchange] })
export class FramingModule {}
