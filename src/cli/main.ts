#!/usr/bin/env node
import { createProgram } from "./commands.js";

// `certwright status | head` is no error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

void createProgram().parseAsync();
