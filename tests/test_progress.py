from dfenv.progress import part, progress


def test_a_terminal_gets_a_bar_and_a_log_gets_nothing(capsys, monkeypatch):
    for forced in (False, True):
        if forced:
            monkeypatch.setenv("FORCE_COLOR", "1")
            monkeypatch.setenv("TERM", "xterm")
        with progress("Training") as advance:
            part(advance, 0.5, 0.5)(0.5)
        shown = capsys.readouterr()
        assert (shown.out, "Training" in shown.err, "75%" in shown.err) == ("", forced, forced)
