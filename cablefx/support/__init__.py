"""What every layer needs: errors, agreement between ranks, text files, memory."""
